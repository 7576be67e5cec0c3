import { z } from 'zod';
import { listOf, section, shorthand } from '../../../lib/section-schemas.ts';
import { DAY, SECOND } from '../../../lib/units.ts';
import * as v from '../../../lib/value-schemas.ts';
import { faultInName } from '../../../routing/sets/content.ts';
import { BEHAVIORS } from '../../../routing/sets/read.ts';
import { headers, urlOrFile } from './sources.ts';

const MAX_RULE_SETS = 500;
const MAX_ITEMS = 100_000;

const ruleSet = shorthand(
  urlOrFile,
  section({
    url: v.httpUrl.transform((url) => v.secret.parse(url)).optional(),
    file: v.text.optional(),
    items: listOf(v.text, MAX_ITEMS).optional(),
    behavior: v.oneOf(BEHAVIORS).optional(),
    refresh: v.duration(SECOND, 365 * DAY).prefault('1d'),
    headers: headers.optional(),
  }).transform((set, context) => {
    const { url, file, items } = set;
    const message =
      [url, file, items].filter(Boolean).length === 1
        ? faultInName(url ? new URL(url.reveal()).pathname : (file ?? ''))
        : 'needs one of url, file and items';
    if (message) context.addIssue({ code: 'custom', message });
    return set;
  }),
);

export const ruleSets = z
  .record(z.string(), ruleSet, 'must be names, each with its url, file or items')
  .refine((sets) => Object.keys(sets).length <= MAX_RULE_SETS, `holds too many sets: the limit is ${MAX_RULE_SETS}`)
  .default({});
