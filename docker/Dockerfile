# From the root of the checkout: docker build -f docker/Dockerfile -t bimat-iga .
ARG DEBIAN=12
FROM debian:${DEBIAN}-slim

COPY scripts/install-system.sh /opt/source/scripts/
RUN /opt/source/scripts/install-system.sh && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml README.md /opt/source/
COPY src /opt/source/src
COPY docker/wheels /opt/source/wheels
RUN /usr/bin/python3 -m venv --system-site-packages /opt/venv \
    && /opt/venv/bin/pip install --no-cache-dir '/opt/source[step]' $(find /opt/source/wheels -name '*.whl')

# The home is open to all, so that `docker run --user` with any id can keep compiled forms there.
RUN useradd --create-home --uid 1000 engineer && mkdir /data && chmod 1777 /home/engineer /data
ENV PATH=/opt/venv/bin:$PATH HOME=/home/engineer
USER engineer
WORKDIR /data
CMD ["bimat-iga", "--help"]
