# The ports of other makers' trackers. Not applied until it is added to kustomization.yaml, with RASTRO_TRACKERS.
apiVersion: v1
kind: Service
metadata:
  name: rastro-trackers
  labels:
    app.kubernetes.io/name: rastro
    app.kubernetes.io/component: receive
spec:
  type: LoadBalancer
  # Keeps the sender's address, by which networks are limited and some devices are known.
  externalTrafficPolicy: Local
  selector:
    app.kubernetes.io/name: rastro
    app.kubernetes.io/component: receive
  ports:
    - {name: teltonika-tcp, port: 5027, protocol: TCP}
    - {name: teltonika-udp, port: 5027, protocol: UDP}
    - {name: gt06-tcp, port: 5023, protocol: TCP}
    - {name: osmand-http, port: 5055, protocol: TCP}
    - {name: nmea-tcp, port: 5005, protocol: TCP}
    - {name: nmea-udp, port: 5005, protocol: UDP}
    - {name: triorge-udp, port: 5710, protocol: UDP}
