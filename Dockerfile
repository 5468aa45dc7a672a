ARG BASE=python:3.12-slim
FROM ${BASE}

ENV PIP_NO_CACHE_DIR=1 PYTHONUNBUFFERED=1 COFAR_DATA_DIR=/data

WORKDIR /src
COPY requirements/run.txt requirements/
RUN pip install --require-hashes -r requirements/run.txt

COPY pyproject.toml hatch_build.py README.md LICENSE ./
COPY estimator_core estimator_core
COPY cofar_io cofar_io
COPY worker worker
COPY service service
COPY cofar cofar
RUN pip install --no-deps . \
    && useradd --uid 10001 --create-home cofar \
    && install -d -o cofar -g cofar -m 700 /data

USER 10001
WORKDIR /data
VOLUME /data
EXPOSE 8000

# This refuses to start without COFAR_API_KEYS.
CMD ["cofar", "serve", "--host", "0.0.0.0"]
