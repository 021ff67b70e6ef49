FROM python:3.13-slim AS build
WORKDIR /source
RUN python -m venv /opt/strikegrid
COPY requirements/run.txt .
RUN /opt/strikegrid/bin/pip install --no-cache-dir --no-deps --requirement run.txt
COPY . .
RUN /opt/strikegrid/bin/pip install --no-cache-dir --no-deps .

FROM python:3.13-slim
RUN useradd --system --uid 10001 --create-home strikegrid && install -d -o strikegrid /data /kernels
COPY --from=build /opt/strikegrid /opt/strikegrid
ENV PATH=/opt/strikegrid/bin:$PATH STRIKEGRID_KERNEL_CACHE=/kernels
USER 10001
WORKDIR /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s \
    CMD ["python", "-c", "import urllib.request as u; u.urlopen('http://127.0.0.1:8000/healthz', timeout=4)"]
CMD ["strikegrid", "serve", "--host", "0.0.0.0", "--data-dir", "/data"]
