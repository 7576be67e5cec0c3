import { z } from 'zod';
import { addTo } from '../../../lib/maps.ts';
import { listOf, section, shorthand } from '../../../lib/section-schemas.ts';
import { DAY, SECOND } from '../../../lib/units.ts';
import * as v from '../../../lib/value-schemas.ts';
import { MAX_HOPS } from '../../../upstreams/chain.ts';
import { cut, decodeName } from '../../../upstreams/protocols/links/syntax.ts';
import { PROXY_PROTOCOLS } from '../../../upstreams/protocols/proxy-draft.ts';
import { match } from './match.ts';

const MUX_WHEN_ON = '8';
const MAX_AFFIX_LENGTH = 100;

const upstreamSettings = {
  country: v.country.optional(),
  tier: v.integer(0, 100).optional(),
  weight: v.decimal(0.01, 100).optional(),
  mux: shorthand(
    (written) => ({ true: MUX_WHEN_ON, false: '0' })[String(v.readFlag(written))] ?? written,
    v.integer(0, 1024),
    v.flag,
  ).optional(),
  via: v.text.optional(),
};

const upstream = shorthand(
  (link) => ({ link }),
  section({ link: v.secret, name: v.text.optional(), ...upstreamSettings }),
);

export const upstreams = listOf(upstream, 100_000)
  .superRefine((list, context) => {
    const index = firstInLoop(list);
    if (index < 0) return;
    context.addIssue({
      code: 'custom',
      path: [index, 'via'],
      message: 'makes a loop: this upstream is reached through itself',
    });
  })
  .default([]);

/** A loop that passes through a subscription shows only once that is read. */
function firstInLoop(list: z.output<typeof upstream>[]): number {
  if (!list.some(({ via }) => via)) return -1;
  const named = new Map<string, typeof list>();
  for (const each of list) addTo(named, each.name ?? decodeName(cut(each.link.reveal(), '#')[1]), each);
  return list.findIndex((start) => {
    let { via } = start;
    for (let hops = 0; via && hops < MAX_HOPS; hops++) {
      const fronts = named.get(via);
      if (fronts?.length !== 1) return false;
      if (fronts[0] === start) return true;
      via = fronts[0]?.via;
    }
    return false;
  });
}

const headerValue = v.text.regex(/^[\x20-\x7e]*$/, 'must be plain ASCII on one line').pipe(v.secret);
export const headers = z.record(z.string().regex(/^[\w-]+$/), headerValue, 'must be header names with their values');
export const urlOrFile = (written: string): object =>
  /^https?:\/\//i.test(written) ? { url: written } : { file: written };
/** Unlike other texts, it keeps a space at its end. */
const affix = z.string('must be a text').max(MAX_AFFIX_LENGTH, `is limited to ${MAX_AFFIX_LENGTH} characters`);

const subscription = shorthand(
  urlOrFile,
  section({
    name: v.text.optional(),
    url: v.httpUrl.transform((url) => v.secret.parse(url)).optional(),
    file: v.text.optional(),
    refresh: v.duration(SECOND, 365 * DAY).optional(),
    headers: headers.optional(),
    certificate: v.text.refine((path) => !path.includes('-----BEGIN'), 'must be the path of a file').optional(),
    protocol: v.oneOf(PROXY_PROTOCOLS).optional(),
    match: match.optional(),
    prefix: affix.optional(),
    suffix: affix.optional(),
    ...upstreamSettings,
  })
    .refine(({ url, file }) => !url !== !file, 'needs either url or file')
    .refine(({ url, certificate }) => url || !certificate, 'has a certificate, which is only for a url'),
);

export const subscriptions = listOf(subscription, 100)
  .superRefine((list, context) => {
    for (const [index, { name }] of list.entries()) {
      if (name === undefined || list.findIndex((other) => other.name === name) === index) continue;
      context.addIssue({ code: 'custom', path: [index, 'name'], message: 'is the name of an earlier subscription' });
    }
  })
  .default([]);

export const dns = shorthand((url) => ({ url }), section({ url: v.httpUrl }), v.httpUrl).optional();
