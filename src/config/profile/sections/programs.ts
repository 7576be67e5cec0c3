import { section } from '../../../lib/section-schemas.ts';
import * as v from '../../../lib/value-schemas.ts';
import { PINNED_CORES } from '../../../upstreams/cores/core.ts';
import { IMAGE_NAME } from './kubernetes.ts';

const OFFICIAL_IMAGES = {
  haproxy: 'haproxy:3.2.22-alpine',
  v2ray: `ghcr.io/v2fly/v2ray:v${PINNED_CORES.v2ray.version}-extra`,
  xray: `ghcr.io/xtls/xray-core:${PINNED_CORES.xray.version}`,
  'sing-box': `ghcr.io/sagernet/sing-box:v${PINNED_CORES['sing-box'].version}`,
  redis: 'redis:7.2.16-alpine',
  node: 'node:24.19.0-alpine',
};

export type Images = typeof OFFICIAL_IMAGES;

const image = v.matching(IMAGE_NAME, 'an image name such as haproxy:3.2-alpine').optional();
const registry = v.matching(/^\w[\w.:/-]*(?<!:\/\/.*)$/, 'a registry such as mirror.example.com, without https://');

/** `registry` mirrors the official images; an image that the profile names is used as written. */
export const images = section({
  registry: registry.optional(),
  haproxy: image,
  v2ray: image,
  xray: image,
  'sing-box': image,
  redis: image,
  node: image,
})
  .transform(({ registry, ...named }) => {
    const entries = Object.entries(OFFICIAL_IMAGES).map(([name, official]) => [
      name,
      named[name as keyof Images] ?? (registry ? mirrored(official, registry) : official),
    ]);
    return Object.fromEntries(entries) as Images;
  })
  .prefault({});

function mirrored(official: string, registry: string): string {
  const path = official.startsWith('ghcr.io/') ? official.slice('ghcr.io/'.length) : `library/${official}`;
  return `${registry.replace(/\/+$/, '')}/${path}`;
}

const path = v.text.optional();

export const binaries = section({ haproxy: path, v2ray: path, xray: path, 'sing-box': path }).prefault({});

export const install = section({
  mirror: v.httpUrl.optional(),
  proxy: v.secret.optional(),
  folder: path,
  auto: v.flag.default(true),
}).prefault({});

const OCTET = '(25[0-5]|2[0-4]\\d|1\\d\\d|[1-9]?\\d)';

export const docker = section({
  interface: v.matching(/^[a-z][\w-]{0,14}$/i, 'an interface name of up to 15 letters, digits, - and _').optional(),
  subnet: v.matching(new RegExp(`^(${OCTET}\\.){3}0/24$`), 'an IPv4 /24 such as 10.213.7.0/24').optional(),
  socketGroup: v.integer(0, 2 ** 31 - 1).optional(),
}).prefault({});
