/** Schemas for the lists and groups that a profile's values stand in. */
import { z } from 'zod';
import { text, withForm } from './value-schemas.ts';

/** A list; a lone item needs no brackets. */
export function listOf<T>(item: z.ZodType<T>, most: number): z.ZodType<T[]> {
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
  schema: z.ZodType<T>,
  short: z.ZodType = text,
): z.ZodType<T> {
  const expanded = z.preprocess((value) => (typeof value === 'string' ? expand(value) : value), schema);
  return withForm({ kind: 'shorthand', short }, expanded);
}
