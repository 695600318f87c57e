# promtool test rules ops/prometheus/alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a stall is judged by the worker's own interval
    interval: 1m
    input_series:
      - {series: 'orgmarket_interval_seconds{job="j", instance="quick"}', values: 10x70}
      - {series: 'orgmarket_interval_seconds{job="j", instance="hourly"}', values: 3600x70}
      - {series: 'orgmarket_last_round_age_seconds{job="j", instance="quick", market="stuck"}', values: 0+60x70}
      - {series: 'orgmarket_last_round_age_seconds{job="j", instance="quick", market="fine"}', values: 9x70}
      - {series: 'orgmarket_last_round_age_seconds{job="j", instance="hourly", market="slow"}', values: 0+60x70}
    alert_rule_test:
      - {alertname: OrgmarketMarketStalled, eval_time: 2m}
      - {alertname: OrgmarketMarketStalled, eval_time: 3m, exp_alerts: &stuck [{
          exp_labels: {severity: critical, job: j, market: stuck},
          exp_annotations: {
            summary: Market stuck has stopped committing rounds.,
            runbook: "docs/runbook.md#orgmarketmarketstalled"}}]}
      - {alertname: OrgmarketMarketStalled, eval_time: 70m, exp_alerts: *stuck}

  - name: a market that is handed over is fine, and one that nobody takes is stalled
    interval: 1m
    input_series:
      - {series: 'orgmarket_interval_seconds{job="j", instance="a"}', values: 60x20}
      - {series: 'orgmarket_interval_seconds{job="j", instance="b"}', values: 60x20}
      - {series: 'orgmarket_last_round_number{job="j", instance="a", market="stuck"}', values: 1 2 stale}
      - {series: 'orgmarket_last_round_number{job="j", instance="a", market="moved"}', values: 1 2 stale}
      - {series: 'orgmarket_last_round_number{job="j", instance="b", market="moved"}', values: _ _ _ 3+1x17}
      - {series: 'orgmarket_last_round_age_seconds{job="j", instance="a", market="fenced"}', values: 0+60x20}
      - {series: 'orgmarket_last_round_age_seconds{job="j", instance="b", market="fenced"}', values: 30x20}
    alert_rule_test:
      - {alertname: OrgmarketMarketStalled, eval_time: 3m}
      - {alertname: OrgmarketMarketStalled, eval_time: 4m, exp_alerts: *stuck}
      - {alertname: OrgmarketMarketStalled, eval_time: 20m, exp_alerts: *stuck}

  - name: workers go away one by one
    interval: 1m
    input_series:
      - {series: 'up{job="orgmarket", instance="a"}', values: 1 0x20}
      - {series: 'up{job="orgmarket", instance="b"}', values: 1x5 stale}
      - {series: 'up{job="other", instance="c"}', values: 0x20}
      - {series: 'orgmarket_ready{job="orgmarket", instance="a"}', values: 1 stale}
      - {series: 'orgmarket_ready{job="orgmarket", instance="b"}', values: 1x5 stale}
    alert_rule_test:
      - {alertname: OrgmarketWorkerDown, eval_time: 2m}
      - alertname: OrgmarketWorkerDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, job: orgmarket, instance: a}
            exp_annotations:
              summary: Worker a does not answer.
              runbook: docs/runbook.md#orgmarketworkerdown
      - {alertname: OrgmarketNoWorker, eval_time: 7m}
      - alertname: OrgmarketNoWorker
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No worker is reporting.
              runbook: docs/runbook.md#orgmarketnoworker

  - name: a slow start is fine, and lost input is not
    interval: 1m
    input_series:
      - {series: 'orgmarket_ready{job="j", instance="a"}', values: 0x10}
      - {series: 'orgmarket_ready{job="j", instance="b"}', values: 0 0 1x8}
      - {series: 'orgmarket_partition_state{job="j", instance="a", partition="3", state="restoring"}', values: 1 0x9}
      - {series: 'orgmarket_partition_state{job="j", instance="a", partition="3", state="halted"}', values: 0 1x9}
    alert_rule_test:
      - {alertname: OrgmarketWorkerNotReady, eval_time: 1m}
      - alertname: OrgmarketWorkerNotReady
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, job: j, instance: a}
            exp_annotations:
              summary: Worker a is not ready. Its /readyz says why.
              runbook: docs/runbook.md#orgmarketworkernotready
      - {alertname: OrgmarketInputLost, eval_time: 0m}
      - alertname: OrgmarketInputLost
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: critical, job: j, partition: "3"}
            exp_annotations:
              summary: Partition 3 is halted, because input was deleted before it was read.
              runbook: docs/runbook.md#orgmarketinputlost

  - name: one failed certificate is enough, whether a scrape saw it or not
    interval: 1m
    input_series:
      - {series: 'orgmarket_last_round_outcome{job="j", market="m", outcome="uncertified"}', values: 1 0x30}
      - {series: 'orgmarket_rounds_total{job="j", market="m", outcome="uncertified"}', values: 1x4 2x25}
      - {series: 'orgmarket_rounds_total{job="j", market="m", outcome="cleared"}', values: 0+1x30}
    alert_rule_test:
      - alertname: OrgmarketCertificateFailed
        eval_time: 0m
        exp_alerts: &uncertified
          - exp_labels: {severity: critical, job: j, market: m}
            exp_annotations:
              summary: A result of market m failed its certificate, and was not published.
              runbook: docs/runbook.md#orgmarketcertificatefailed
      - {alertname: OrgmarketCertificateFailed, eval_time: 5m, exp_alerts: *uncertified}
      - {alertname: OrgmarketCertificateFailed, eval_time: 25m}

  - name: rounds that keep failing or stopping short
    interval: 1m
    input_series:
      - {series: 'orgmarket_last_round_outcome{job="j", market="broken", outcome="failed"}', values: 1x10}
      - {series: 'orgmarket_last_round_outcome{job="j", market="hard", outcome="unconverged"}', values: 1x10}
      - {series: 'orgmarket_last_round_outcome{job="j", market="fine", outcome="failed"}', values: 1 0x9}
      - {series: 'orgmarket_last_round_outcome{job="j", market="fine", outcome="unconverged"}', values: 0 1 1 0x7}
    alert_rule_test:
      - {alertname: OrgmarketRoundFailed, eval_time: 1m}
      - alertname: OrgmarketRoundFailed
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, job: j, market: broken}
            exp_annotations:
              summary: Market broken cannot be cleared, and its last good grants stand.
              runbook: docs/runbook.md#orgmarketroundfailed
      - {alertname: OrgmarketNotConverging, eval_time: 4m}
      - alertname: OrgmarketNotConverging
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, job: j, market: hard}
            exp_annotations:
              summary: Market hard does not converge, so chips may stand idle.
              runbook: docs/runbook.md#orgmarketnotconverging

  - name: a burst of input is fine, and never catching up is not
    interval: 1m
    input_series:
      - {series: 'orgmarket_consumer_lag_messages{job="j", partition="0", topic="demand"}', values: 90000 500 0x8}
      - {series: 'orgmarket_consumer_lag_messages{job="j", partition="1", topic="demand"}', values: 40x10}
      - {series: 'orgmarket_consumer_lag_messages{job="j", partition="1", topic="budget"}', values: 2x10}
    alert_rule_test:
      - {alertname: OrgmarketConsumerLag, eval_time: 4m}
      - alertname: OrgmarketConsumerLag
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, job: j, partition: "1"}
            exp_annotations:
              summary: Partition 1 is 42 messages behind its input.
              runbook: docs/runbook.md#orgmarketconsumerlag

  - name: one reject is enough, also before the first scrape
    interval: 1m
    input_series:
      - {series: 'orgmarket_process_start_time_seconds{job="j", instance="a"}', values: 0x50}
      - {series: 'orgmarket_rejects_total{job="j", instance="a", topic="demand", reason="r"}', values: 1x29 2x20}
      - {series: 'orgmarket_rejects_total{job="j", instance="a", topic="supply", reason="r"}', values: 0x50}
    alert_rule_test:
      - alertname: OrgmarketEventsRejected
        eval_time: 1m
        exp_alerts: &rejected
          - exp_labels: {severity: warning, job: j, topic: demand, reason: r}
            exp_annotations:
              summary: "Events on demand were rejected: r."
              runbook: docs/runbook.md#orgmarketeventsrejected
      - {alertname: OrgmarketEventsRejected, eval_time: 20m}
      - {alertname: OrgmarketEventsRejected, eval_time: 30m, exp_alerts: *rejected}
      - {alertname: OrgmarketEventsRejected, eval_time: 50m}

  - name: an entry may wait a little for its node
    interval: 1m
    input_series:
      - {series: 'orgmarket_held_entries{job="j", market="early"}', values: 7x3 0x20}
      - {series: 'orgmarket_held_entries{job="j", market="misspelt"}', values: 2x20}
    alert_rule_test:
      - {alertname: OrgmarketEntriesHeld, eval_time: 14m}
      - alertname: OrgmarketEntriesHeld
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, job: j, market: misspelt}
            exp_annotations:
              summary: Market misspelt has 2 entries that name something missing.
              runbook: docs/runbook.md#orgmarketentriesheld

  - name: one transaction that stays open hides input, and many short ones do not
    interval: 1m
    input_series:
      - {series: 'orgmarket_hidden_input_seconds{job="j", partition="0", topic="demand"}', values: 0+50x4 0}
      - {series: 'orgmarket_hidden_input_seconds{job="j", partition="0", topic="supply"}', values: 10x5}
    alert_rule_test:
      - {alertname: OrgmarketInputHidden, eval_time: 1m}
      - alertname: OrgmarketInputHidden
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, job: j, partition: "0", topic: demand}
            exp_annotations:
              summary: An open transaction hides the input on demand, partition 0.
              runbook: docs/runbook.md#orgmarketinputhidden
      - {alertname: OrgmarketInputHidden, eval_time: 5m}

  - name: a market that is removed is not stalled, and one whose partition does not run is
    interval: 1m
    input_series:
      - {series: 'orgmarket_last_round_number{job="j", instance="a", market="removed"}', values: 1 2 stale}
      - {series: 'orgmarket_last_round_number{job="j", instance="a", market="stuck"}', values: 1 2 stale}
      - {series: 'orgmarket_market_partition{job="j", market="removed", partition="0"}', values: 1 1 stale}
      - {series: 'orgmarket_market_partition{job="j", market="stuck", partition="1"}', values: 1 1 stale}
      - {series: 'orgmarket_partition_state{job="j", partition="0", state="running"}', values: 1x20}
      - {series: 'orgmarket_partition_state{job="j", partition="1", state="running"}', values: 1 1 0x18}
    alert_rule_test:
      - {alertname: OrgmarketMarketStalled, eval_time: 20m, exp_alerts: *stuck}

  - name: guarantees stay short for longer than a machine takes to restart
    interval: 1m
    input_series:
      - {series: 'orgmarket_short_guarantees{job="j", market="short"}', values: 2x10}
      - {series: 'orgmarket_short_guarantees{job="j", market="restarted"}', values: 1x3 0x7}
    alert_rule_test:
      - {alertname: OrgmarketGuaranteesShort, eval_time: 4m}
      - alertname: OrgmarketGuaranteesShort
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, job: j, market: short}
            exp_annotations:
              summary: Supply cannot cover 2 of the guarantees of market short.
              runbook: docs/runbook.md#orgmarketguaranteesshort

  - name: a freeze is forgotten
    interval: 1m
    input_series:
      - {series: 'orgmarket_frozen{job="j", market="forgotten"}', values: 1x250}
      - {series: 'orgmarket_frozen{job="j", market="thawed"}', values: 1x100 0x150}
    alert_rule_test:
      - {alertname: OrgmarketMarketFrozen, eval_time: 239m}
      - alertname: OrgmarketMarketFrozen
        eval_time: 240m
        exp_alerts:
          - exp_labels: {severity: warning, job: j, market: forgotten}
            exp_annotations:
              summary: Market forgotten has been frozen for four hours.
              runbook: docs/runbook.md#orgmarketmarketfrozen
