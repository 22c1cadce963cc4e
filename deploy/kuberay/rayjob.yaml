# A sweep as a RayJob, for KubeRay 1.6 or later. Put in your image (twice) and your command, then:
#
#     kubectl apply -f deploy/kuberay/rayjob.yaml
#
# The results outlive the job on the volume below. To resume, delete the RayJob alone
# (kubectl delete rayjob nomamec) and apply this file again.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: nomamec-results
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests:
      storage: 10Gi
---
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: nomamec
spec:
  entrypoint: >-
    python -m nomamec.sweep -m n_helpers=2,5,10 n_trials=1e5
    ray.address=auto output_dir=/results/n_helpers
  shutdownAfterJobFinishes: true
  rayClusterSpec:
    rayVersion: "2.61.0"  # That of constraints.txt, and so of the image.
    authOptions:
      mode: token  # KubeRay makes the secret, and gives it to every pod.
    headGroupSpec:
      rayStartParams:
        dashboard-host: 0.0.0.0  # The job is submitted from another pod.
        num-cpus: "0"  # The head is left to the driver.
      template:
        spec:
          securityContext:
            fsGroup: 1000  # Lets the image's user write to the volume.
          containers:
            - name: ray-head
              image: REGISTRY/nomamec:0.1.0
              resources:
                requests: {cpu: "2", memory: 8Gi}
                limits: {cpu: "2", memory: 8Gi}
              volumeMounts:
                - {name: results, mountPath: /results}
          volumes:
            - name: results
              persistentVolumeClaim:
                claimName: nomamec-results
    workerGroupSpecs:
      - groupName: actors
        replicas: 4
        minReplicas: 4
        maxReplicas: 4
        rayStartParams: {}  # A worker gets as many actors as its limit has CPUs.
        template:
          spec:
            containers:
              - name: ray-worker
                image: REGISTRY/nomamec:0.1.0
                resources:
                  requests: {cpu: "8", memory: 8Gi}
                  limits: {cpu: "8", memory: 8Gi}
