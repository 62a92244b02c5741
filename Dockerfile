# The base needs Python 3.11 with its venv module. Nothing needs a compiler.
ARG BASE_IMAGE=python:3.11-slim

FROM ${BASE_IMAGE} AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
RUN python3 -m venv /opt/bvs-fmri
COPY requirements.lock /src/
RUN /opt/bvs-fmri/bin/pip install --quiet --no-deps --requirement /src/requirements.lock
COPY . /src
RUN /opt/bvs-fmri/bin/pip install --quiet --no-deps /src && /opt/bvs-fmri/bin/pip check
RUN NUMBA_CACHE_DIR=/opt/bvs-fmri/precompiled/numba \
    MPLCONFIGDIR=/opt/bvs-fmri/precompiled/matplotlib \
    /opt/bvs-fmri/bin/python /src/scripts/precompile.py \
    && chmod -R a+rX /opt/bvs-fmri

FROM ${BASE_IMAGE}
LABEL org.opencontainers.image.title="bvs-fmri" \
      org.opencontainers.image.description="Bayesian task-fMRI analysis as a BIDS App"
COPY --from=build /opt/bvs-fmri /opt/bvs-fmri
ENV PATH=/opt/bvs-fmri/bin:$PATH \
    BVS_FMRI_PRECOMPILED=/opt/bvs-fmri/precompiled \
    LANG=C.UTF-8
ENTRYPOINT ["/opt/bvs-fmri/bin/bvs-fmri"]
CMD ["--help"]
