# promtool test rules ops/prometheus/connector-alerts.test.yml
rule_files: [connector-alerts.yml]
evaluation_interval: 1m

tests:
  - name: a standby and a freeze are fine, and a connector that holds or has gone is not
    interval: 1m
    input_series:
      - {series: 'orgmarket_connector_following{instance="a", market="fine"}', values: 1x30}
      - {series: 'orgmarket_connector_following{instance="b", market="fine"}', values: 0x30}
      - {series: 'orgmarket_connector_following{instance="c", market="frozen"}', values: 0x30}
      - {series: 'orgmarket_connector_holding{instance="c", market="frozen", why="frozen"}', values: 1x30}
      - {series: 'orgmarket_connector_following{instance="d", market="m"}', values: 1 0x9 stale}
    alert_rule_test:
      - {alertname: OrgmarketConnectorNotFollowing, eval_time: 5m}
      - {alertname: OrgmarketConnectorNotFollowing, eval_time: 7m, exp_alerts: &lost [{
          exp_labels: {severity: critical, market: m},
          exp_annotations: {
            summary: No connector keeps the cluster in step with market m.,
            runbook: "docs/reference/connect.md#orgmarketconnectornotfollowing"}}]}
      - {alertname: OrgmarketConnectorNotFollowing, eval_time: 30m, exp_alerts: *lost}

  - name: one failure is no news
    interval: 1m
    input_series:
      - {series: 'orgmarket_connector_failures_total{market="once"}', values: 0 1x30}
      - {series: 'orgmarket_connector_failures_total{market="m"}', values: 0+12x30}
    alert_rule_test:
      - {alertname: OrgmarketConnectorChangesFail, eval_time: 9m}
      - {alertname: OrgmarketConnectorChangesFail, eval_time: 12m, exp_alerts: [{
          exp_labels: {severity: warning, market: m},
          exp_annotations: {
            summary: The scheduler of market m keeps refusing the connector's changes.,
            runbook: "docs/reference/connect.md#orgmarketconnectorchangesfail"}}]}

  - name: stops that were only shown do not count
    interval: 1m
    input_series:
      - {series: 'orgmarket_connector_actions_total{market="m", kind="stop", outcome="done"}', values: 0+5x60}
      - {series: 'orgmarket_connector_actions_total{market="dry", kind="stop", outcome="shown"}', values: 0+9x60}
    alert_rule_test:
      - {alertname: OrgmarketConnectorStopsManyJobs, eval_time: 30m}
      - {alertname: OrgmarketConnectorStopsManyJobs, eval_time: 50m, exp_alerts: [{
          exp_labels: {severity: warning, market: m},
          exp_annotations: {
            summary: The connector of market m has stopped over 200 jobs in an hour.,
            runbook: "docs/reference/connect.md#orgmarketconnectorstopsmanyjobs"}}]}

  - name: a blocked grant matters once changes are applied
    interval: 1m
    input_series:
      - {series: 'orgmarket_connector_open_actions{market="m", kind="blocked"}', values: 2x70}
      - {series: 'orgmarket_connector_applying{market="m"}', values: 1x70}
      - {series: 'orgmarket_connector_open_actions{market="dry", kind="blocked"}', values: 2x70}
      - {series: 'orgmarket_connector_applying{market="dry"}', values: 0x70}
    alert_rule_test:
      - {alertname: OrgmarketGrantBlocked, eval_time: 59m}
      - {alertname: OrgmarketGrantBlocked, eval_time: 61m, exp_alerts: [{
          exp_labels: {severity: warning, market: m},
          exp_annotations: {
            summary: "In market m, jobs within their grants cannot be given their chips.",
            runbook: "docs/reference/connect.md#orgmarketgrantblocked"}}]}
