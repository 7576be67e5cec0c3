/** Which upstreams a pool may use, or a subscription gives. */
import { z } from 'zod';
import { listOf, section } from '../../../lib/section-schemas.ts';
import * as v from '../../../lib/value-schemas.ts';
import { compilePattern } from '../../../routing/lists/pattern.ts';
import { isNegated, type Match } from '../../../upstreams/matching.ts';
import { PROTOCOLS } from '../../../upstreams/protocols/protocols.ts';

const MAX_VALUES = 250;
const MAX_WHOLE_NAMES = 10_000;
const MAX_ALTERNATIVES = 250;

/** A value that may start with `!`, which it keeps. */
function negatable(value: z.ZodType<string>): z.ZodType<string> {
  const read = v.attempting((written) => {
    const [, mark = '', rest = ''] = /^(!?)(.*)$/s.exec(written) ?? [];
    if (mark && !rest) throw new Error('needs what to leave out after the !');
    const { data, error } = value.safeParse(rest);
    if (error) throw new Error(error.issues[0]?.message);
    return `${mark}${data}`;
  });
  const form = v.forms.get(value);
  return form ? v.withForm({ kind: 'negatable', value }, read) : read;
}

const namePattern = v.attempting((pattern) => (compilePattern(pattern, { ignoreCase: true }), pattern));

const alternative = section({
  country: listOf(negatable(v.country), MAX_VALUES).optional(),
  name: listOf(negatable(namePattern), MAX_VALUES).optional(),
  exclude: listOf(namePattern, MAX_VALUES).optional(),
  upstream: listOf(negatable(v.text), MAX_WHOLE_NAMES).optional(),
  subscription: listOf(negatable(v.text), MAX_VALUES).optional(),
  protocol: listOf(negatable(v.oneOf(PROTOCOLS)), MAX_VALUES).optional(),
});

/** A lone match is checked first by itself, so that a complaint has its key and line with no `[0]` between. */
const alternatives = z.preprocess(
  (written, context) => {
    if (Array.isArray(written)) return written as unknown[];
    for (const issue of alternative.safeParse(written).error?.issues ?? []) context.addIssue({ ...issue });
    return context.issues.length > 0 ? [] : [written];
  },
  z.array(alternative).max(MAX_ALTERNATIVES, `holds too many entries: the limit is ${MAX_ALTERNATIVES}`),
);

export const match = v.withForm({ kind: 'list' }, alternatives).transform((anyOf): Match => {
  const countries = anyOf.map(({ country = [] }) => country.filter((code) => !isNegated(code)));
  const keepsToThem = anyOf.length > 0 && countries.every(({ length }) => length > 0);
  return { anyOf, ...(keepsToThem && { country: [...new Set(countries.flat())] }) };
});
