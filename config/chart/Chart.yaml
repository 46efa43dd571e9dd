apiVersion: v2
name: kube-audits
description: Keeps the audit events of many clusters in ClickHouse, and serves them as a Kubernetes API.
version: 0.1.0
