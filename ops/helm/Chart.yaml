apiVersion: v2
name: orgmarket
description: Shares GPUs along the org chart, and keeps Kueue's quotas in step
type: application
version: 0.2.0
appVersion: 0.2.0
