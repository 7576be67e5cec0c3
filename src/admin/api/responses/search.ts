import { z } from 'zod';

export function searchIn(fields: string, longest: number): z.ZodDefault<z.ZodString> {
  return z.string().max(longest).default('').describe(`Words that the ${fields} must hold`);
}

/** The items that hold every word in one of their fields, or have it as their id. */
export function found<Item>(
  items: Item[],
  search: string,
  textOf: (item: Item) => [id: string, ...fields: unknown[]],
): Item[] {
  const words = search.toLowerCase().split(/\s+/).filter(Boolean);
  if (words.length === 0) return items;
  return items.filter((item) => {
    const [id, ...fields] = textOf(item);
    const text = fields.join(' ').toLowerCase();
    return words.every((word) => text.includes(word) || word === id);
  });
}
