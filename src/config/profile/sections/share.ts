import { isIP } from 'node:net';
import { domainToASCII } from 'node:url';
import type { Secret } from '../../../lib/secret.ts';
import { section, shorthand } from '../../../lib/section-schemas.ts';
import * as v from '../../../lib/value-schemas.ts';

/** A name or an address as it stands in a link, or undefined. */
export function readPublicHost(written: string): string | undefined {
  const bare = written.replace(/^\[(.*)\]$/, '$1');
  if (isIP(bare)) return bare;
  const name = /[/#?:]/.test(written) ? '' : domainToASCII(written);
  return /^[\w-]+(\.[\w-]+)*$/.test(name) ? name : undefined;
}

export const publicHost = v.reading('a host name or an IP address, without a port', readPublicHost);

export const share = section({
  protocol: v.oneOf(['vless', 'vmess', 'trojan']).default('vless'),
  host: publicHost.optional(),
  port: v.integer(1, 65535).optional(),
  certificate: v.text.optional(),
  key: v.text.optional(),
})
  .refine(({ certificate, key }) => !certificate === !key, 'needs both certificate and key, or neither')
  .refine(({ protocol, certificate }) => protocol !== 'trojan' || certificate, 'trojan needs a certificate and key')
  .prefault({});

/** The files that `share.certificate` and `share.key` name, as PEM. */
export interface Certificate {
  chain: string;
  key: Secret;
  /** The first host name that it is for. */
  name?: string;
}

export const accessLog = shorthand(
  (enabled) => ({ enabled }),
  section({
    enabled: v.flag.default(true),
    maxSize: v.size.prefault('10MB'),
    keep: v.integer(0, 100).default(3),
  }).transform(({ enabled, ...limits }) => enabled && limits),
  v.flag,
).prefault('false');
