apiVersion: 1
providers:
  - name: Pumpwright
    folder: Pumpwright
    type: file
    options:
      path: /etc/grafana/dashboards/pumpwright
