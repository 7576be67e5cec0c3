apiVersion: v1
kind: Service
metadata:
  name: exitpool
  labels:
    app.kubernetes.io/name: exitpool
spec:
  type: ClusterIP
  selector:
    app.kubernetes.io/name: exitpool
  ports:
    - name: socks
      port: 1080
    - name: http
      port: 8118
---
apiVersion: v1
kind: Service
metadata:
  name: exitpool-admin
  labels:
    app.kubernetes.io/name: exitpool
spec:
  # It is needed most when no pod is ready.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: exitpool
  ports:
    - name: admin
      port: 8080
      targetPort: admin
