apiVersion: v2
name: orgmarket
description: Shares GPUs along the org chart, and keeps Kueue's quotas in step
type: application
version: 0.1.0
appVersion: 0.1.0
