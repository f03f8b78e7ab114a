# Each alert has an entry in docs/runbook.md. The scrape job is named tcpa.
groups:
  - name: tcpa-workers
    rules:
      - alert: TcpaNoWorkers
        expr: absent(up{job="tcpa"} == 1)
        for: 2m
        labels: {severity: critical, job: tcpa}
        annotations:
          summary: No worker answers, so bids are not being renewed.
          runbook: docs/runbook.md#tcpanoworkers

      - alert: TcpaWorkerDown
        expr: up{job="tcpa"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer."
          runbook: docs/runbook.md#tcpaworkerdown

      # A worker that keeps crashing may never be down or stalled for long enough to fire those alerts.
      - alert: TcpaWorkerRestarting
        expr: changes(process_start_time_seconds{job="tcpa"}[30m]) >= 3
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps restarting."
          runbook: docs/runbook.md#tcpaworkerrestarting

      # Fires before --stall-timeout (2m) fails the liveness probe, and a restart hides the stall.
      - alert: TcpaStalled
        expr: timestamp(tcpa_last_progress_timestamp_seconds) - tcpa_last_progress_timestamp_seconds > 60
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is running but makes no progress."
          runbook: docs/runbook.md#tcpastalled

      # One takeover may reload all of a worker's partitions at once, so this counts occasions, not reloads.
      - alert: TcpaPartitionsReloading
        expr: changes(tcpa_partition_reloads_total[30m]) - resets(tcpa_partition_reloads_total[30m]) >= 3
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps loading its state partitions again."
          runbook: docs/runbook.md#tcpapartitionsreloading

  - name: tcpa-input
    rules:
      # Over 1,000 records, and over a minute's reading. Rows have no rate of records to compare with.
      - alert: TcpaLagging
        expr: tcpa_lag_records > 1000 unless tcpa_lag_records <= 60 * rate(tcpa_records_total[5m])
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is behind on its {{ $labels.kind }} records."
          runbook: docs/runbook.md#tcpalagging

      - alert: TcpaNoAuctions
        expr: sum by (job) (rate(tcpa_records_total{kind="auction"}[5m])) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: No auction is being read.
          runbook: docs/runbook.md#tcpanoauctions

      # Any goal, or over 0.1% of the other records. The last clause sees a goal that was rejected before
      # the worker's first scrape, which increase() does not.
      - alert: TcpaDeadLetters
        expr: |
          sum by (job, kind, reason) (increase(tcpa_rejected_records_total[15m]))
            > on (job, kind) group_left () 0.001 * sum by (job, kind) (increase(tcpa_records_total[15m]))
          or sum by (job, kind, reason) (increase(tcpa_rejected_records_total{kind="goal"}[15m])) > 0
          or sum by (job, kind, reason) (
            tcpa_rejected_records_total{kind="goal"} > 0
              and on (job, instance) time() - process_start_time_seconds < 900
          )
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.kind }} records are being rejected as {{ $labels.reason }}."
          runbook: docs/runbook.md#tcpadeadletters

      # A record with a campaign past the limit still counts for its other campaigns.
      - alert: TcpaMostlyRejected
        expr: |
          sum by (job, kind) (increase(tcpa_rejected_records_total{reason!="campaign_limit"}[5m])) > 10
            > 0.5 * sum by (job, kind) (increase(tcpa_records_total[5m]))
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Most {{ $labels.kind }} records are rejected."
          runbook: docs/runbook.md#tcpamostlyrejected

      # A worker mostly finds such a loss as it starts, before its first scrape: hence the second clause.
      - alert: TcpaRecordsExpiredUnread
        expr: |
          increase(tcpa_expired_records_total[1h]) > 0
          or (tcpa_expired_records_total > 0 and on (job, instance) time() - process_start_time_seconds < 3600)
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.kind }} records left Kafka before {{ $labels.instance }} read them."
          runbook: docs/runbook.md#tcparecordsexpiredunread

      # Every worker reports the same figure. A retried batch holds seconds of the log.
      - alert: TcpaAuctionsSentAgain
        expr: max by (job) (tcpa_repeated_auction_seconds) > 1800
        labels: {severity: critical}
        annotations:
          summary: Over half an hour of auctions was sent a second time, and counts twice.
          runbook: docs/runbook.md#tcpaauctionssentagain

  - name: tcpa-bids
    rules:
      - alert: TcpaRecommendationsExpired
        expr: sum by (job) (tcpa_expired_recommendations) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Campaigns whose bid has expired: {{ $value }}."
          runbook: docs/runbook.md#tcparecommendationsexpired

      - alert: TcpaPriceJump
        expr: sum by (job) (tcpa_held_campaigns{hold="price_jump"}) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Campaigns whose bid is held because prices jumped: {{ $value }}."
          runbook: docs/runbook.md#tcpapricejump

      - alert: TcpaTrackingSilent
        expr: sum by (job) (tcpa_held_campaigns{hold="tracking_silent"}) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Campaigns whose clicks or conversions have stopped arriving: {{ $value }}."
          runbook: docs/runbook.md#tcpatrackingsilent

      - alert: TcpaAuctionsMissing
        expr: sum by (job) (tcpa_held_campaigns{hold="auctions_missing"}) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Campaigns whose outcomes arrive without their auctions: {{ $value }}."
          runbook: docs/runbook.md#tcpaauctionsmissing

      - alert: TcpaConversionFlood
        expr: sum by (job) (tcpa_held_campaigns{hold="conversion_flood"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Campaigns with a sudden flood of conversions: {{ $value }}."
          runbook: docs/runbook.md#tcpaconversionflood

      # Spend under its target is mostly held there by a budget, which is no fault.
      - alert: TcpaOverTarget
        expr: |
          sum by (job) (tcpa_daily_spend{cost="over"})
            > 0.25 * sum by (job) (tcpa_daily_spend{cost!="unknown"})
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: Over a quarter of the spend is in campaigns that pay over 10% more than their target.
          runbook: docs/runbook.md#tcpaovertarget

      - alert: TcpaBudgetPassed
        expr: sum by (job) (tcpa_budget_overruns) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Campaigns whose paced budget is passed by over 5%: {{ $value }}."
          runbook: docs/runbook.md#tcpabudgetpassed

      - alert: TcpaSpendAtCeiling
        expr: sum by (job) (tcpa_planned_spend{bid="at_ceiling"}) > 0.25 * sum by (job) (tcpa_planned_spend)
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: Over a quarter of the planned spend is at bids that only the ceiling holds down.
          runbook: docs/runbook.md#tcpaspendatceiling
