import { z } from 'zod';

export function searchIn(fields: string, longest: number): z.ZodDefault<z.ZodString> {
  return z.string().max(longest).default('').describe(`Words that the ${fields} must hold`);
}

/** A label is found by its beginning, but not by so short a one as the `us` of "in use". */
const SHORTEST_PART = 3;

/** The items that hold every word in one of their fields or labels, or have it as their id. */
export function found<Item>(
  items: Item[],
  search: string,
  textOf: (item: Item) => [id: string, ...fields: unknown[]],
  labelsOf: (item: Item) => unknown[] = () => [],
): Item[] {
  const words = search.toLowerCase().split(/\s+/).filter(Boolean);
  if (words.length === 0) return items;
  return items.filter((item) => {
    const [id, ...fields] = textOf(item);
    const text = fields.join(' ').toLowerCase();
    const labels = ` ${labelsOf(item).join(' ')} `.toLowerCase();
    const isLabel = (word: string): boolean => labels.includes(word.length < SHORTEST_PART ? ` ${word} ` : ` ${word}`);
    return words.every((word) => text.includes(word) || word === id || isLabel(word));
  });
}
