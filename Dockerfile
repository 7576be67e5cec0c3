# One image with exitpool, HAProxy and the three cores. docs/deploying.md says how to run it.
FROM ghcr.io/v2fly/v2ray:v5.52.0-extra AS v2ray
FROM ghcr.io/xtls/xray-core:26.3.27 AS xray
FROM ghcr.io/sagernet/sing-box:v1.13.14 AS sing-box

FROM node:24.19.0-alpine AS build
WORKDIR /src
COPY . .
# Packing installs and builds. A clone may have been made under any umask.
RUN npm pack --loglevel=warn && tar -xzf exitpool-*.tgz && rm -rf node_modules dist /root/.npm \
  && chmod -R a+rX package && chmod 755 packaging/image/*

# HAProxy needs the most libraries, so its image is the base. Node adds two, and the cores none.
FROM haproxy:3.2.22-alpine
USER root
COPY --from=build /usr/lib/libstdc++.so.6 /usr/lib/libgcc_s.so.1 /usr/lib/
COPY --from=build /usr/local/bin/node /usr/local/bin/
COPY --from=v2ray /opt/v2ray/bin/v2ray /usr/local/bin/
COPY --from=xray /usr/local/bin/xray /usr/local/bin/
COPY --from=sing-box /usr/local/bin/sing-box /usr/local/bin/
COPY --from=build /src/package /opt/exitpool
COPY --from=build /src/packaging/image/ /usr/local/bin/
RUN echo 'exitpool:x:1000:1000::/data:/bin/sh' >> /etc/passwd && echo 'exitpool:x:1000:' >> /etc/group \
  && mkdir -p /data /etc/exitpool && chown 1000:1000 /data

ENV EXITPOOL_IN_IMAGE=1 HOME=/data XDG_CONFIG_HOME=/etc XDG_STATE_HOME=/data EXITPOOL_CACHE=/data/cache
USER 1000:1000
# Fails the build if a program lacks a library.
RUN exitpool --version && haproxy -v && v2ray version && xray version && sing-box version
WORKDIR /data
VOLUME /data
EXPOSE 1080 8118 8080
STOPSIGNAL SIGTERM
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s CMD ["exitpool-health"]
ENTRYPOINT ["exitpool-init"]
CMD ["exitpool", "up"]
