import pytest
from playwright.sync_api import expect

from app.api.application import create_api
from app.settings import Settings
from tests.support.processes import NOWHERE
from tests.support.rig import DAY
from tests.support.weather_rig import TOMORROW, WeatherRig
from tests.web.pages import fault_of, fill_in, finish, lines, press, refresh, review, row

POINT = "570000000000000004"
BAND = "Weather, 10th to 90th percentile"


def test_a_farm_is_checked_before_it_is_added_and_its_weather_is_drawn_with_credit(sqlite_url, serve, visit):
    with WeatherRig(sqlite_url) as rig:
        settings = Settings(energinet_url=NOWHERE, eloverblik_url=NOWHERE, weather_url=rig.weather.url)
        page = visit(serve(create_api(rig.service, settings=settings)), refusals=["422"])
        press(page, "Add a farm")
        page.get_by_text("Weather and meter").click()
        expect(page.get_by_text("non-commercial use only")).to_be_visible()

        fill_in(page, id="farm", capacity_mw=20, gate="day_ahead", latitude="56,4", metering_points=POINT)
        press(page, "Check connections")
        expect(fault_of(page, "latitude")).to_contain_text("both")
        fill_in(page, longitude=8.3)
        press(page, "Check connections")
        expect(page.locator("#connections p")).to_contain_text(["Failed Imbalance prices", "Works"])
        assert rig.get("/assets")["items"] == []
        review(page)
        finish(page, "Add farm", "Added farm")
        assert rig.get("/assets/farm")["metering_points"] == [POINT]

        rig.tick()
        refresh(page)
        coming = rig.get("/assets/farm/forecast")["periods"]
        assert lines(page, "weather")[BAND][1:3] == [coming[0]["low_mwh"], coming[0]["high_mwh"]]
        expect(page.locator("#weather")).to_contain_text("generic power curve")
        expect(page.locator("#asset-notes")).not_to_contain_text("no forecast")

        rig.tick(TOMORROW + DAY / 4)
        rig.meter(0.25)
        refresh(page)
        (error,) = (e for e in rig.get("/assets/farm/charts")["forecast_errors"] if e["source"] == "weather")
        expect(row(page, "Forecast errors", "From the weather")).to_contain_text(f"{error['rmse_pct']:.1f}")
        weather = rig.line("farm", TOMORROW)["weather"]
        assert lines(page, "energy")[BAND][1:3] == pytest.approx([weather["low_mwh"], weather["high_mwh"]])
        for place in ("#weather", "#energy", "#forecast-errors"):
            expect(page.locator(place).get_by_role("link", name="Open-Meteo")).to_be_visible()
        page.close()
