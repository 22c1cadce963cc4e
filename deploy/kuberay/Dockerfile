# The image of the head and the workers. Build it from the project's root:
#
#     docker build -f deploy/kuberay/Dockerfile -t REGISTRY/nomamec:0.1.0 .
FROM python:3.11-slim

# KubeRay's health probes call wget, and ask an agent that comes with ray[default].
RUN apt-get update \
    && apt-get install -y --no-install-recommends wget \
    && rm -rf /var/lib/apt/lists/*
WORKDIR /src
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY conf conf
COPY sweeps sweeps
COPY nomamec nomamec
RUN pip install --no-cache-dir --constraint constraints.txt ".[cluster]"

RUN useradd --create-home --uid 1000 ray
USER 1000
WORKDIR /home/ray
# With this file in its home, the head does not look for a cloud's metadata service.
RUN echo '{}' > ray_bootstrap_config.yaml
ENV RAY_USAGE_STATS_ENABLED=0
# As this user, whose cache the pods read. A node with another kind of processor compiles anew.
RUN python -m nomamec compile
# Copy your plug-ins and input files here, where the driver starts.
