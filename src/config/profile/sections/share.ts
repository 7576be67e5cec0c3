import { isIP } from 'node:net';
import { domainToASCII } from 'node:url';
import type { Secret } from '../../../lib/secret.ts';
import { flag, integer, oneOf, reading, section, shorthand, size, text } from '../../../lib/value-schemas.ts';

/** A name or an address as it stands in a link, or undefined. */
export function readPublicHost(written: string): string | undefined {
  const bare = written.replace(/^\[(.*)\]$/, '$1');
  if (isIP(bare)) return bare;
  const name = /[/#?:]/.test(written) ? '' : domainToASCII(written);
  return /^[\w-]+(\.[\w-]+)*$/.test(name) ? name : undefined;
}

export const publicHost = reading('a host name or an IP address, without a port', readPublicHost);

export const share = section({
  protocol: oneOf(['vless', 'vmess', 'trojan']).default('vless'),
  host: publicHost.optional(),
  port: integer(1, 65535).optional(),
  certificate: text.optional(),
  key: text.optional(),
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
  section({ enabled: flag.default(true), maxSize: size.prefault('10MB'), keep: integer(0, 100).default(3) }).transform(
    ({ enabled, ...limits }) => enabled && limits,
  ),
  flag,
).prefault('false');
