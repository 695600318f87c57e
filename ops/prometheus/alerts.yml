# Each job is taken to be one deployment, whose markets move between its workers.
groups:
  - name: orgmarket
    rules:
      - alert: OrgmarketMarketStalled
        # Overdue on every worker that shows it, or shown by none. One that its running partition no longer
        # has was removed.
        expr: |
          min by (job, market) (
            orgmarket_last_round_age_seconds - on (job, instance) group_left 2 * orgmarket_interval_seconds
          ) > 30
          or (
            count by (job, market) (last_over_time(orgmarket_last_round_number[1d]))
            unless count by (job, market) (orgmarket_last_round_number)
            unless count by (job, market) (
              last_over_time(orgmarket_market_partition[1d])
              and on (job, partition) orgmarket_partition_state{state="running"} == 1
            )
          )
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Market {{ $labels.market }} has stopped committing rounds.
          runbook: docs/runbook.md#orgmarketmarketstalled

      - alert: OrgmarketWorkerDown
        expr: up{job=~"orgmarket.*"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: Worker {{ $labels.instance }} does not answer.
          runbook: docs/runbook.md#orgmarketworkerdown

      - alert: OrgmarketNoWorker
        expr: absent(orgmarket_ready)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No worker is reporting.
          runbook: docs/runbook.md#orgmarketnoworker

      - alert: OrgmarketWorkerNotReady
        expr: orgmarket_ready == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Worker {{ $labels.instance }} is not ready. Its /readyz says why.
          runbook: docs/runbook.md#orgmarketworkernotready

      - alert: OrgmarketInputLost
        expr: max by (job, partition) (orgmarket_partition_state{state="halted"}) == 1
        labels: {severity: critical}
        annotations:
          summary: Partition {{ $labels.partition }} is halted, because input was deleted before it was read.
          runbook: docs/runbook.md#orgmarketinputlost

      - alert: OrgmarketCertificateFailed
        # The second half catches a failure that came and went between two scrapes.
        expr: |
          max by (job, market) (orgmarket_last_round_outcome{outcome="uncertified"}) == 1
          or sum by (job, market) (increase(orgmarket_rounds_total{outcome="uncertified"}[15m])) > 0
        labels: {severity: critical}
        annotations:
          summary: A result of market {{ $labels.market }} failed its certificate, and was not published.
          runbook: docs/runbook.md#orgmarketcertificatefailed

      - alert: OrgmarketRoundFailed
        expr: max by (job, market) (orgmarket_last_round_outcome{outcome="failed"}) == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Market {{ $labels.market }} cannot be cleared, and its last good grants stand.
          runbook: docs/runbook.md#orgmarketroundfailed

      - alert: OrgmarketNotConverging
        expr: max by (job, market) (orgmarket_last_round_outcome{outcome="unconverged"}) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Market {{ $labels.market }} does not converge, so chips may stand idle.
          runbook: docs/runbook.md#orgmarketnotconverging

      - alert: OrgmarketConsumerLag
        expr: sum by (job, partition) (orgmarket_consumer_lag_messages) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Partition {{ $labels.partition }} is {{ $value | humanize }} messages behind its input.
          runbook: docs/runbook.md#orgmarketconsumerlag

      - alert: OrgmarketInputHidden
        expr: max by (job, partition, topic) (orgmarket_hidden_input_seconds) > 60
        labels: {severity: critical}
        annotations:
          summary: An open transaction hides the input on {{ $labels.topic }}, partition {{ $labels.partition }}.
          runbook: docs/runbook.md#orgmarketinputhidden

      - alert: OrgmarketEventsRejected
        # The second half catches what a new worker rejected before its first scrape.
        expr: |
          sum by (job, topic, reason) (increase(orgmarket_rejects_total[15m])) > 0
          or sum by (job, topic, reason) (
            orgmarket_rejects_total and on (job, instance) time() - orgmarket_process_start_time_seconds < 900
          ) > 0
        labels: {severity: warning}
        annotations:
          summary: "Events on {{ $labels.topic }} were rejected: {{ $labels.reason }}."
          runbook: docs/runbook.md#orgmarketeventsrejected

      - alert: OrgmarketEntriesHeld
        expr: max by (job, market) (orgmarket_held_entries) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Market {{ $labels.market }} has {{ $value | humanize }} entries that name something missing.
          runbook: docs/runbook.md#orgmarketentriesheld

      - alert: OrgmarketGuaranteesShort
        expr: max by (job, market) (orgmarket_short_guarantees) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Supply cannot cover {{ $value | humanize }} of the guarantees of market {{ $labels.market }}.
          runbook: docs/runbook.md#orgmarketguaranteesshort

      - alert: OrgmarketMarketFrozen
        expr: max by (job, market) (orgmarket_frozen) == 1
        for: 4h
        labels: {severity: warning}
        annotations:
          summary: Market {{ $labels.market }} has been frozen for four hours.
          runbook: docs/runbook.md#orgmarketmarketfrozen
