/** Schemas for the kinds of value in a profile. YAML hands every scalar over as text, so `no` and `0123` keep their spelling. */
import { z } from 'zod';
import { messageOf } from './errors.ts';
import { Secret } from './secret.ts';
import { didYouMean } from './text.ts';
import { formatDuration, parseDuration, parseSize } from './units.ts';

type Value<T> = z.ZodType<T>;

/** Reports a fault at a key of the profile. */
export type Complain = (path: PropertyKey[], message: string) => void;

const MAX_VALUE_LENGTH = 8192;

/** How a value is written, for the JSON Schema: zod sees only text that goes into a function. */
export type Form =
  | { kind: 'integer' | 'number'; minimum: number; maximum: number }
  | { kind: 'flag' | 'duration' | 'size' | 'country' | 'url' | 'percent' }
  | { kind: 'choice' | 'flag'; choices: readonly string[] }
  | { kind: 'list' }
  | { kind: 'shorthand'; short: z.ZodType };

export const forms = new WeakMap<z.ZodType, Form>();

export function withForm<T>(form: Form, schema: Value<T>): Value<T> {
  forms.set(schema, form);
  return schema;
}

export const text = z.string({
  error: ({ input }) => (input === undefined ? 'is required' : 'must be one value, not a list or a group of keys'),
});

/** A value read by `read`, which gives undefined for text that it cannot use. The text is never echoed: it may be a secret. */
export function reading<T>(expectation: string, read: (written: string) => T | undefined): Value<T> {
  return text.transform((written, context) => {
    const value = written.length <= MAX_VALUE_LENGTH ? read(written.trim()) : undefined;
    if (value !== undefined) return value;
    context.addIssue({ code: 'custom', message: `must be ${expectation}` });
    return z.NEVER;
  });
}

/** A value read by `read`, which throws what is wrong with it. */
export function attempting<T>(read: (written: string) => T): Value<T> {
  return text.transform((written, context) => {
    try {
      return read(written);
    } catch (error) {
      context.addIssue({ code: 'custom', message: messageOf(error) });
      return z.NEVER;
    }
  });
}

export const secret = text.transform((value) => new Secret(value));

export function matching(pattern: RegExp, expectation: string): Value<string> {
  return reading(expectation, (written) => (pattern.test(written) ? written : undefined));
}

export function integer(min: number, max: number): Value<number> {
  const value = reading(`a whole number from ${min} to ${max}`, (written) =>
    /^\d+$/.test(written) ? within(Number(written), min, max) : undefined,
  );
  return withForm({ kind: 'integer', minimum: min, maximum: max }, value);
}

export function decimal(min: number, max: number): Value<number> {
  const value = reading(`a number from ${min} to ${max}`, (written) =>
    /^\d*\.?\d+$/.test(written) ? within(Number(written), min, max) : undefined,
  );
  return withForm({ kind: 'number', minimum: min, maximum: max }, value);
}

export const flag = withForm({ kind: 'flag' }, reading('true or false', readFlag));

export function readFlag(written: unknown): boolean | undefined {
  if (typeof written !== 'string') return undefined;
  return /^(true|yes|on)$/i.test(written) ? true : /^(false|no|off)$/i.test(written) ? false : undefined;
}

export function duration(min: number, max: number): Value<number> {
  const value = reading(
    `a duration with its unit, such as 30s or 6h, from ${formatDuration(min)} to ${formatDuration(max)}`,
    (written) => within(parseDuration(written), min, max),
  );
  return withForm({ kind: 'duration' }, value);
}

export const size = withForm({ kind: 'size' }, reading('a size with its unit, such as 20MB or 50GB', parseSize));

export const country = withForm(
  { kind: 'country' },
  reading('a two-letter country code such as jp', (written) =>
    /^[a-z]{2}$/i.test(written) ? written.toLowerCase().replace(/^uk$/, 'gb') : undefined,
  ),
);

export const httpUrl = withForm(
  { kind: 'url' },
  reading('an http:// or https:// URL', (written) => {
    const url = URL.canParse(written) ? new URL(written) : undefined;
    return url && /^https?:$/.test(url.protocol) ? url.href : undefined;
  }),
);

export function oneOf<const T extends string>(choices: readonly T[]): Value<T> {
  const value = text.transform((written, context) => {
    const choice = choices.find((each) => each === written.trim().toLowerCase());
    if (choice) return choice;
    context.addIssue({
      code: 'custom',
      message: `must be one of ${choices.join(', ')}.${didYouMean(written, choices)}`,
    });
    return z.NEVER;
  });
  return withForm({ kind: 'choice', choices }, value);
}

/** A list; a lone item needs no brackets. */
export function listOf<T>(item: Value<T>, most: number): Value<T[]> {
  const list = z.preprocess(
    (value) => (Array.isArray(value) ? (value as unknown[]) : [value]),
    z.array(item).max(most, `holds too many entries: the limit is ${most}`),
  );
  return withForm({ kind: 'list' }, list);
}

/** A group of known keys. The loader reads `knownKeys` from the error, to suggest one for a misspelt key. */
export function section<Shape extends z.ZodRawShape>(shape: Shape): z.ZodObject<Shape, z.core.$strict> {
  const knownKeys = Object.keys(shape).join(', ');
  return z.strictObject(shape, {
    error: ({ code }) => (code === 'unrecognized_keys' ? knownKeys : `must be a group of keys (${knownKeys})`),
  });
}

/** Lets one value stand for a whole section. `short` tells editors what that value may be, if not any text. */
export function shorthand<T>(
  expand: (written: string) => unknown,
  schema: Value<T>,
  short: z.ZodType = text,
): Value<T> {
  const expanded = z.preprocess((value) => (typeof value === 'string' ? expand(value) : value), schema);
  return withForm({ kind: 'shorthand', short }, expanded);
}

function within(value: number | undefined, min: number, max: number): number | undefined {
  return value !== undefined && value >= min && value <= max ? value : undefined;
}
