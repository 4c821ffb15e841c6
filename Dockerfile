# One image for the Ray head, the workers and the MLflow server.
FROM python:3.11-slim

WORKDIR /opt/dmot
COPY pyproject.toml hatch_build.py constraints.txt README.md LICENSE ./
COPY configs configs
COPY dmot_ray dmot_ray
COPY jobs jobs
RUN pip install --no-cache-dir -c constraints.txt ".[postgres]" && rm -r dmot_ray

# Without ray_bootstrap_config.yaml in its home, a Ray head asks the cloud metadata addresses.
RUN useradd --uid 1000 --create-home dmot \
    && echo '{}' > /home/dmot/ray_bootstrap_config.yaml \
    && install -d -o dmot /var/cache/dmot
# Kernels for a generic CPU serve every machine, so that no pod has to compile its own.
ENV NUMBA_CACHE_DIR=/var/cache/dmot/kernels \
    NUMBA_CPU_NAME=generic \
    XDG_CACHE_HOME=/var/cache/dmot \
    MPLCONFIGDIR=/var/cache/dmot/matplotlib \
    RAY_USAGE_STATS_ENABLED=0 \
    RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9/ \
    MLFLOW_DISABLE_TELEMETRY=true \
    MLFLOW_MODEL_CATALOG_URI=
USER 1000
WORKDIR /home/dmot
RUN dmot compile
CMD ["dmot", "--help"]
