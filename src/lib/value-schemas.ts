/**
 * Schemas for the kinds of value in a profile, whose sections import this file as `v`.
 * YAML hands every scalar over as text, so `no` and `0123` keep their spelling.
 */
import { z } from 'zod';
import { messageOf } from './errors.ts';
import { webUrl } from './net/endpoint.ts';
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
  | { kind: 'negatable'; value: z.ZodType }
  | { kind: 'shorthand'; short: z.ZodType };

export const forms = new WeakMap<z.ZodType, Form>();

export function withForm<T>(form: Form, schema: Value<T>): Value<T> {
  forms.set(schema, form);
  return schema;
}

export const text = z.string({
  error: ({ input }) => (input === undefined ? 'is required' : 'must be one value, not a list or a group of keys'),
});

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

/** A value read by `read`, which gives undefined for text that it cannot use. The text is never echoed: it may be a secret. */
export function reading<T>(expectation: string, read: (written: string) => T | undefined, form?: Form): Value<T> {
  const schema = attempting((written) => {
    const value = written.length <= MAX_VALUE_LENGTH ? read(written.trim()) : undefined;
    if (value === undefined) throw new Error(`must be ${expectation}`);
    return value;
  });
  return form ? withForm(form, schema) : schema;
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

export const flag = reading('true or false', readFlag, { kind: 'flag' });

export function readFlag(written: unknown): boolean | undefined {
  if (typeof written !== 'string') return undefined;
  return /^(true|yes|on)$/i.test(written) ? true : /^(false|no|off)$/i.test(written) ? false : undefined;
}

/** A value that `false` turns off, which then reads as null. */
export function orOff<T>(value: Value<T>): Value<T | null> {
  return z.preprocess((written) => (readFlag(written) === false ? null : written), value.nullable());
}

export function duration(min: number, max: number): Value<number> {
  const range = `from ${formatDuration(min)} to ${formatDuration(max)}`;
  const read = (written: string): number | undefined => within(parseDuration(written), min, max);
  return reading(`a duration with its unit, such as 30s or 6h, ${range}`, read, { kind: 'duration' });
}

export const size = reading('a size with its unit, such as 20MB or 50GB', parseSize, { kind: 'size' });

export const country = reading(
  'a two-letter country code such as jp',
  (written) => (/^[a-z]{2}$/i.test(written) ? written.toLowerCase().replace(/^uk$/, 'gb') : undefined),
  { kind: 'country' },
);

export const httpUrl = reading('an http:// or https:// URL', (written) => webUrl(written)?.href, { kind: 'url' });

export function oneOf<const T extends string>(choices: readonly T[]): Value<T> {
  const value = attempting((written) => {
    const choice = choices.find((each) => each.toLowerCase() === written.trim().toLowerCase());
    if (!choice) throw new Error(`must be one of ${choices.join(', ')}.${didYouMean(written, choices)}`);
    return choice;
  });
  return withForm({ kind: 'choice', choices }, value);
}

function within(value: number | undefined, min: number, max: number): number | undefined {
  return value !== undefined && value >= min && value <= max ? value : undefined;
}
