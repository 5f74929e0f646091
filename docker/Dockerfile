# From the repository's root: docker build -f docker/Dockerfile -t grantlog .
FROM python:3.13-slim AS build
WORKDIR /src
COPY . .
RUN python -m venv /opt/grantlog
RUN /opt/grantlog/bin/pip install --no-cache-dir --constraint requirements/constraints.txt .
RUN cp docker/healthcheck.py /opt/grantlog/healthcheck.py

FROM python:3.13-slim
# The embedded PostgreSQL needs its user to have a name.
RUN useradd --uid 10001 --user-group --home-dir /data --no-create-home grantlog \
    && install -d -o grantlog -g grantlog -m 0700 /data
COPY --from=build /opt/grantlog /opt/grantlog
ENV PATH=/opt/grantlog/bin:$PATH GRANTLOG_LISTEN=0.0.0.0:8080 GRANTLOG_DATA_DIR=/data
USER 10001:10001
WORKDIR /data
VOLUME /data
EXPOSE 8080
# A node listens only once it has read the log, which takes a while after an upgrade.
HEALTHCHECK --interval=10s --timeout=5s --start-period=5m CMD ["python", "/opt/grantlog/healthcheck.py"]
ENTRYPOINT ["grantlog"]
CMD ["serve"]
