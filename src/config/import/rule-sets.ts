/** Rule providers become rule sets. */
import { atOnce } from '../../lib/slices.ts';
import type { Line } from '../../routing/sets/lines.ts';
import { BEHAVIORS, readSet, type Behavior } from '../../routing/sets/read.ts';
import { fieldText } from '../../upstreams/protocols/links/fields.ts';
import { quoted, type Part } from './clash-file.ts';
import { locationOf, type Location } from './location.ts';

export interface WrittenSet extends Location {
  items?: string[];
  behavior?: Behavior;
}

/** That repository, which has many mirrors, keeps each set as text too. */
const HAS_TEXT_TWIN = /(meta-rules-dat[/@][^?#]*)\.mrs(?=$|[?#])/i;

/** Reads a provider when a rule first asks for it. */
export class RuleSets {
  readonly #parts: Map<string, Part>;
  readonly #read = new Map<string, WrittenSet | undefined>();

  constructor(top: Part) {
    this.#parts = new Map(top.named('rule-providers', "a rule provider's "));
  }

  has(name: string): boolean {
    return this.#parts.has(name);
  }

  /** Nothing for one that cannot be carried over. */
  get(name: string): WrittenSet | undefined {
    const part = this.#parts.get(name);
    if (part && !this.#read.has(name)) this.#read.set(name, setOf(name, part));
    return this.#read.get(name);
  }

  /** The sets with these names. The others are listed as left out. */
  only(names: Set<string>): Map<string, WrittenSet> {
    const sets = new Map<string, WrittenSet>();
    for (const [name, { file, line }] of this.#parts) {
      const set = this.#read.get(name);
      if (set && names.has(name)) sets.set(name, set);
      else if (set || !this.#read.has(name))
        file.note(line, 'this rule provider is left out: no imported rule uses it');
    }
    return sets;
  }
}

function setOf(name: string, part: Part): WrittenSet | undefined {
  const lost = (reason: string): undefined => part.file.note(part.line, `this rule provider is left out: ${reason}`);
  if (name === '__proto__' || name === '<<' || name.includes('://') || name.includes('${'))
    return lost(`${quoted(name)} cannot be a set's name`);
  const [type, written, format] = ['type', 'behavior', 'format'].map((key) => part.text(key)?.toLowerCase());
  const behavior = BEHAVIORS.find((each) => each === written);
  if (written && !behavior) return lost(`its behavior must be one of ${BEHAVIORS.join(', ')}`);
  const set: WrittenSet | string = type === 'inline' ? { items: part.texts('payload') } : locationOf(part, type);
  if (typeof set === 'string') return lost(set);
  if (set.items?.length === 0) return lost('it is empty');
  if (set.items) {
    const lines = part.items('payload').map(({ value, line }): Line => [line, fieldText(value) ?? '']);
    for (const [cause, numbers] of atOnce(readSet(lines, behavior)).leftOut)
      for (const line of numbers) part.file.note(line, `this line of a rule provider matches nothing: ${cause}`);
  }
  if (!set.items && (format === 'mrs' || /\.mrs($|[?#])/i.test(set.url ?? set.file ?? ''))) {
    if (!set.url || !HAS_TEXT_TWIN.test(set.url))
      return lost('.mrs is a binary format. Give it the url of the same set as .yaml or .list, and import again');
    set.url = set.url.replace(HAS_TEXT_TWIN, '$1.list');
    part.file.note(part.line, 'this rule provider reads the .list beside its .mrs, which holds the same as text');
  }
  part.noteUnread();
  return { ...set, behavior };
}
