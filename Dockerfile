FROM python:3.11-slim AS build
RUN python -m venv /opt/fdp-audit
COPY . /source
RUN /opt/fdp-audit/bin/pip install --no-cache-dir --constraint /source/constraints.txt /source

FROM python:3.11-slim
# New named volumes take their owner from these folders.
RUN useradd --uid 10001 --create-home fdp && install -d -o fdp -g fdp /data /samples
COPY --from=build /opt/fdp-audit /opt/fdp-audit
ENV PATH=/opt/fdp-audit/bin:$PATH FDP_DATA_DIR=/data FDP_HOST=0.0.0.0
USER 10001
WORKDIR /data
EXPOSE 8000
CMD ["fdp-audit", "serve"]
