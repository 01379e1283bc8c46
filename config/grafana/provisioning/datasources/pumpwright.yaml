# The dashboards speak InfluxQL. For InfluxDB 2 or 3, see docs/historian.md.
apiVersion: 1
datasources:
  - name: Pumpwright
    uid: pumpwright
    type: influxdb
    access: proxy
    url: $INFLUXDB_URL
    user: $INFLUXDB_USER
    jsonData:
      dbName: $INFLUXDB_DATABASE
      httpMode: GET
      timeInterval: 1m
    secureJsonData:
      password: $INFLUXDB_PASSWORD
