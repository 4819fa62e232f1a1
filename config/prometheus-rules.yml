# Prometheus alert rules. They expect /metrics to be scraped as the job `windbid`, with a key for all assets.
# Every replica gives the same figures, so `max` turns them into one alert.
groups:
  - name: windbid
    rules:
      - alert: WindbidDown
        expr: absent(up{job="windbid"} == 1)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Windbid or its database does not answer
          description: No replica serves /metrics. Windbid cannot send this alert by itself, and may be missing gates.

      - alert: WindbidNotCycling
        expr: max(windbid_cycling) == 0 and max(windbid_assets{state=~"autonomous|failing"}) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No cycle has finished on time
          description: Autonomous assets get no offers. Run `windbid status`, and read the log.

      - alert: WindbidGateAtRisk
        expr: max by (kind) (windbid_alerts_active{kind=~"missed_gate|order_held_back|undelivered_offer|undelivered_advice|exchange_order|cycle_failed"}) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.kind }}: {{ $value }} active"
          description: Energy is unsold, or soon will be. GET /alerts names the assets and the cause.

      - alert: WindbidNeedsAttention
        expr: max by (kind) (windbid_alerts_active{kind!~"missed_gate|order_held_back|undelivered_offer|undelivered_advice|exchange_order|cycle_failed|cycles_stopped|stale_feed"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.kind }}: {{ $value }} active"
          description: GET /alerts names the assets and the cause.

      - alert: WindbidFeedStale
        expr: max by (dataset) (windbid_feed_stale) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Energinet's {{ $labels.dataset }} is overdue"
          description: Offers go on from older values, and settlement may wait.

      - alert: WindbidCycleSlow
        expr: max(windbid_cycle_duration_seconds) > 120
        labels: {severity: warning}
        annotations:
          summary: "A cycle took {{ $value | humanizeDuration }}"
          description: A quarter-hour cycle begins only three minutes before its gate.

      - alert: WindbidLeftPaused
        expr: max(windbid_paused) == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: All bidding has been paused for an hour
          description: Production without an offer is settled wholly as imbalance. `windbid resume` lifts the pause.

      - alert: WindbidAlertsUnsent
        expr: max(windbid_alert_wait_seconds) > 600
        labels: {severity: warning}
        annotations:
          summary: Windbid's own alerts do not reach a mail or chat service
          description: Run `windbid test-alert` to see which address fails.
