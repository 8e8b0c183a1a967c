FROM rust:1-slim-bookworm AS rust

FROM python:3.11-slim-bookworm AS build
RUN apt-get update && apt-get install --yes --no-install-recommends gcc libc6-dev
COPY --from=rust /usr/local/cargo /usr/local/cargo
COPY --from=rust /usr/local/rustup /usr/local/rustup
ENV CARGO_HOME=/usr/local/cargo RUSTUP_HOME=/usr/local/rustup PATH=/usr/local/cargo/bin:$PATH
COPY . /source
RUN python -m venv /opt/rareq && /opt/rareq/bin/pip install --no-cache-dir "/source[all]"

FROM python:3.11-slim-bookworm
COPY --from=build /opt/rareq /opt/rareq
RUN useradd --uid 10001 --no-create-home rareq && install --directory --owner rareq /data
ENV PATH=/opt/rareq/bin:$PATH
USER 10001
WORKDIR /data
EXPOSE 8000
# Alone, the image is the embedded server. It starts only with RAREQ_API_KEYS set.
CMD ["rareq", "serve", "--host", "0.0.0.0", "--data", "/data"]
