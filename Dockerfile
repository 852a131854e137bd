FROM python:3.11-slim-bookworm AS wheel
WORKDIR /source
COPY pyproject.toml README.md LICENSE ./
COPY atlases atlases
COPY fabisearch_cli fabisearch_cli
RUN pip wheel --no-deps --wheel-dir /install .
COPY requirements.lock /install/

FROM python:3.11-slim-bookworm
RUN --mount=from=wheel,source=/install,target=/install \
    pip install --no-cache-dir --constraint /install/requirements.lock /install/*.whl
# Apptainer mounts the user's home, whose Python packages must not replace these.
ENV PYTHONNOUSERSITE=1
ENTRYPOINT ["fabisearch", "bids"]
