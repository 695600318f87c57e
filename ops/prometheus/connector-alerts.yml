# A market's connectors are taken together: one is in charge, and the others stand by.
groups:
  - name: orgmarket-connector
    rules:
      - alert: OrgmarketConnectorNotFollowing
        # None follows the rounds, or none reports any more. A market that was frozen on purpose is fine.
        expr: |
          (
            count by (market) (last_over_time(orgmarket_connector_following[1d]))
            unless max by (market) (orgmarket_connector_following) == 1
          )
          unless max by (market) (orgmarket_connector_holding{why="frozen"}) == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No connector keeps the cluster in step with market {{ $labels.market }}.
          runbook: docs/reference/connect.md#orgmarketconnectornotfollowing

      - alert: OrgmarketConnectorChangesFail
        expr: sum by (market) (increase(orgmarket_connector_failures_total[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The scheduler of market {{ $labels.market }} keeps refusing the connector's changes.
          runbook: docs/reference/connect.md#orgmarketconnectorchangesfail

      - alert: OrgmarketConnectorStopsManyJobs
        expr: sum by (market) (increase(orgmarket_connector_actions_total{kind="stop", outcome="done"}[1h])) > 200
        labels: {severity: warning}
        annotations:
          summary: The connector of market {{ $labels.market }} has stopped over 200 jobs in an hour.
          runbook: docs/reference/connect.md#orgmarketconnectorstopsmanyjobs

      - alert: OrgmarketGrantBlocked
        expr: max by (market) (orgmarket_connector_open_actions{kind="blocked"} * ignoring (kind) orgmarket_connector_applying) > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: In market {{ $labels.market }}, jobs within their grants cannot be given their chips.
          runbook: docs/reference/connect.md#orgmarketgrantblocked
