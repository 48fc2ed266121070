# Opens the ports of other makers' trackers, on top of compose.yaml. Only those that TRACKERS names are answered.
services:
  receive-1:
    environment:
      RASTRO_TRACKERS: ${TRACKERS:?set it in deploy/.env, such as teltonika,gt06}
      RASTRO_TRACKER_NETWORKS: ${TRACKER_NETWORKS:-}
      RASTRO_OSMAND_URL: ${OSMAND_URL:-}
    ulimits:
      nofile: 65536
    ports:
      - ${DEVICE_ADDRESS:-127.0.0.1}:5027:5027/tcp
      - ${DEVICE_ADDRESS:-127.0.0.1}:5027:5027/udp
      - ${DEVICE_ADDRESS:-127.0.0.1}:5023:5023/tcp
      - ${DEVICE_ADDRESS:-127.0.0.1}:5055:5055/tcp
      - ${DEVICE_ADDRESS:-127.0.0.1}:5005:5005/tcp
      - ${DEVICE_ADDRESS:-127.0.0.1}:5005:5005/udp
      - ${DEVICE_ADDRESS:-127.0.0.1}:5710:5710/udp
