import { z } from 'zod';
import { DAY, SECOND } from '../../../lib/units.ts';
import {
  country,
  decimal,
  duration,
  flag,
  httpUrl,
  integer,
  listOf,
  readFlag,
  secret,
  section,
  shorthand,
  text,
} from '../../../lib/value-schemas.ts';

const MUX_WHEN_ON = '8';

const upstreamSettings = {
  country: country.optional(),
  tier: integer(0, 100).optional(),
  weight: decimal(0.01, 100).optional(),
  mux: shorthand(
    (written) => ({ true: MUX_WHEN_ON, false: '0' })[String(readFlag(written))] ?? written,
    integer(0, 1024),
    flag,
  ).optional(),
};

const upstream = shorthand((link) => ({ link }), section({ link: secret, name: text.optional(), ...upstreamSettings }));

export const upstreams = listOf(upstream, 100_000).default([]);

const headerName = z.string().regex(/^[\w-]+$/);
const headerValue = text.regex(/^[\x20-\x7e]*$/, 'must be plain ASCII on one line').pipe(secret);

const subscription = shorthand(
  (written) => (/^https?:\/\//i.test(written) ? { url: written } : { file: written }),
  section({
    name: text.optional(),
    url: httpUrl.transform((url) => secret.parse(url)).optional(),
    file: text.optional(),
    refresh: duration(SECOND, 365 * DAY).optional(),
    headers: z.record(headerName, headerValue, 'must be header names with their values').optional(),
    ...upstreamSettings,
  }).refine(({ url, file }) => !url !== !file, 'needs either url or file'),
);

export const subscriptions = listOf(subscription, 100)
  .superRefine((list, context) => {
    for (const [index, { name }] of list.entries()) {
      if (name === undefined || list.findIndex((other) => other.name === name) === index) continue;
      context.addIssue({ code: 'custom', path: [index, 'name'], message: 'is the name of an earlier subscription' });
    }
  })
  .default([]);

export const dns = shorthand((url) => ({ url }), section({ url: httpUrl }), httpUrl).optional();
