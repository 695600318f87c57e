# From the top of the repository: docker build --file ops/Dockerfile --tag orgmarket .

# The full image has a compiler, for platforms where a dependency has no wheel.
FROM python:3.11.14-bookworm AS build
COPY . /src
RUN python -m venv /opt/orgmarket \
 && /opt/orgmarket/bin/python -m pip install --no-cache-dir --constraint /src/constraints.txt "/src[kueue]"
# Cached kernels are named after their sources' modification times, and a layer may round those to seconds.
RUN find /opt/orgmarket/lib/python*/site-packages/orgmarket -name '*.py' -exec touch -d 2025-01-01T00:00:00Z {} + \
 && /opt/orgmarket/bin/python -m compileall -q /opt/orgmarket/lib/python*/site-packages/orgmarket

FROM python:3.11.14-slim-bookworm
COPY --from=build /opt/orgmarket /opt/orgmarket
# numba passes over a cache that it cannot write to. Group 0 is for platforms that choose the user id.
RUN useradd --uid 10001 --gid 0 --no-create-home orgmarket \
 && install --directory --owner 10001 --group 0 --mode 775 /var/cache/orgmarket
ENV PATH=/opt/orgmarket/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/orgmarket \
    ORGMARKET_HTTP=0.0.0.0:6066
USER 10001:0
RUN umask 002 && python -m orgmarket.engine.warm_up

EXPOSE 6066
ENTRYPOINT ["orgmarket"]
CMD ["worker"]
