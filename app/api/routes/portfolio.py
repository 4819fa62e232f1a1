"""All the assets that a key may see, together: their position, their schedule and a month's statement."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Response
from fastapi.responses import HTMLResponse, StreamingResponse
from pydantic import Field

from app.api.common import Scope, Span, TheCaller, TheService, assets_in
from app.api.routes.dashboard import PROTECTION
from app.api.routes.exports import CSV, CsvStyle, FileSpan, saved_as
from app.reports.exports import schedule_text
from app.reports.portfolio import Portfolio, portfolio
from app.reports.statement import Month, Statement, statement
from app.reports.statement_files import file_name, statement_csv, statement_xlsx
from app.web.files import page_policy, statement_page
from windbid.fields import Time

router = APIRouter(tags=["Portfolio"])

XLSX_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
XLSX: dict[int | str, dict[str, Any]] = {
    200: {"content": {XLSX_TYPE: {"schema": {"type": "string", "format": "binary"}}}}
}
HTML: dict[int | str, dict[str, Any]] = {200: {"content": {"text/html": {"schema": {"type": "string"}}}}}


class PortfolioPage(Span, Scope):
    cursor: Time | None = Field(None, description="The `next_cursor` of the page before.")


class ScheduleSpan(FileSpan, Scope):
    paper: bool = Field(default=True, description="False leaves out the periods that are traded on paper.")


class StatementMonth(Scope):
    month: Month | None = Field(
        None, description="A Danish calendar month. If not given: this one.", examples=["2025-10"]
    )


class StatementCsv(StatementMonth, CsvStyle):
    pass


@router.get("/portfolio")
def get_portfolio(
    service: TheService, caller: TheCaller, page: Annotated[PortfolioPage, Query()]
) -> Portfolio:
    """Sum each period over the assets, netted by price area. Without a span: today and tomorrow."""
    first = max(filter(None, [page.first, page.cursor]), default=None)
    return portfolio(service, assets_in(service, caller, page), first, page.end)


@router.get("/schedule.csv", response_class=StreamingResponse, responses=CSV)
def export_all_schedules(
    service: TheService, caller: TheCaller, span: Annotated[ScheduleSpan, Query()]
) -> StreamingResponse:
    """List what is sold in each period, asset by asset."""
    only = assets_in(service, caller, span)
    text = schedule_text(service, only, span.first, span.end, span.decimal, with_paper=span.paper)
    return StreamingResponse(text, media_type="text/csv", headers=saved_as("schedule.csv"))


@router.get("/statement")
def get_statement(
    service: TheService, caller: TheCaller, chosen: Annotated[StatementMonth, Query()]
) -> Statement:
    """Sum a month's energy and money by asset and in total. Paper has a total of its own."""
    return statement(service, chosen.month, assets_in(service, caller, chosen))


@router.get("/statement.csv", response_class=Response, responses=CSV)
def export_statement_csv(
    service: TheService, caller: TheCaller, chosen: Annotated[StatementCsv, Query()]
) -> Response:
    found = get_statement(service, caller, chosen)
    headers = saved_as(file_name(found, "csv"))
    return Response(statement_csv(found, chosen.decimal), headers=headers, media_type="text/csv")


@router.get("/statement.xlsx", response_class=Response, responses=XLSX)
def export_statement_xlsx(
    service: TheService, caller: TheCaller, chosen: Annotated[StatementMonth, Query()]
) -> Response:
    found = get_statement(service, caller, chosen)
    return Response(statement_xlsx(found), headers=saved_as(file_name(found, "xlsx")), media_type=XLSX_TYPE)


@router.get("/statement.html", response_class=Response, responses=HTML)
def show_statement(
    service: TheService, caller: TheCaller, chosen: Annotated[StatementMonth, Query()]
) -> Response:
    """Give the statement as a page that prints, and that needs no other file."""
    own = {"Content-Security-Policy": f"{page_policy()}; frame-ancestors 'none'", "Cache-Control": "no-store"}
    return HTMLResponse(statement_page(get_statement(service, caller, chosen)), headers=PROTECTION | own)
