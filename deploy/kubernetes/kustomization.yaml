# Kafka, TimescaleDB and the Secret `rastro` are yours to provide: see docs/deploy.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: rastro
resources:
  - migrate.yaml
  - receive.yaml
  - process.yaml
  - api.yaml
images:
  # Where you pushed the image of deploy/Dockerfile.
  - name: rastro
    newName: rastro
    newTag: local
configMapGenerator:
  # Its name ends in a hash of the settings, so a change to them replaces the pods.
  - name: rastro
    literals:
      - RASTRO_KAFKA=kafka:9092
      - RASTRO_MASTER_KEY_FILE=/etc/rastro/master.key
      # The network of your Ingress's pods. Without it, everyone who signs in shares their limits.
      - FORWARDED_ALLOW_IPS=127.0.0.1
