import { refuse } from '../../../lib/errors.ts';
import type { Draft } from '../../protocols/link.ts';
import { Fields, fieldText, foldName, isRecord, section } from '../../protocols/links/fields.ts';
import { ECH_BY_DNS } from '../../protocols/outbounds/ech.ts';
import { MAX_ENTRIES, tooManyEntries } from './limits.ts';

/** One item of a subscription. `draft` throws when it is broken, and gives nothing when it is not a proxy. */
export interface Entry {
  line: number;
  draft(): Draft | undefined;
  /** Its settings as written, where others may refer to it. */
  item?: Settings;
  /** It only says where other servers are. */
  isPointer?: boolean;
}

export type Settings = Record<string, unknown>;

/** Where an item of a list starts, and the syntax error in it, if any. */
export interface Place {
  line: number;
  error?: string;
}

/** A parsed JSON or YAML text. */
export interface Tree {
  documents: unknown[];
  items: WeakMap<unknown[], Place[]>;
  /** Where the sets of settings start that are in no list. */
  lines: WeakMap<Settings, number>;
  /** The first syntax error that is in no item. */
  fault?: Required<Place>;
}

export function problemAt(line: number, message: string): Entry {
  return { line, draft: () => refuse(message) };
}

export function entriesOf(tree: Tree, list: unknown, read: (item: Settings) => Draft | undefined): Entry[] {
  if (!Array.isArray(list)) return [];
  if (list.length > MAX_ENTRIES) tooManyEntries();
  const places = tree.items.get(list);
  return list.map((item: unknown, index) => {
    const { line = 1, error } = places?.[index] ?? {};
    return {
      line,
      item: isRecord(item) ? item : undefined,
      draft: () => (error ? refuse(error) : read(isRecord(item) ? item : refuse('the entry is not a set of settings'))),
    };
  });
}

/** Says what a config format's keys mean. Nested keys are joined by dots. */
export class Vocabulary {
  readonly #parameters = new Map<string, string | null>();
  readonly #sections = new Set<string>();

  /**
   * @param renamed keys, with the link parameter that each stands for
   * @param same keys that links know by the same name
   * @param harmless keys that are read elsewhere, or that only tune the client
   */
  constructor({ renamed, same = '', harmless }: { renamed: Record<string, string>; same?: string; harmless: string }) {
    const words = (text: string): string[] => text.match(/\S+/g) ?? [];
    for (const key of words(harmless)) this.#add(key, null);
    for (const key of words(same)) this.#add(key, key.slice(key.lastIndexOf('.') + 1));
    for (const [key, parameter] of Object.entries(renamed)) this.#add(key, parameter);
  }

  #add(key: string, parameter: string | null): void {
    const path = foldName(key);
    this.#parameters.set(path, parameter);
    for (const dot of path.matchAll(/\./g)) this.#sections.add(path.slice(0, dot.index));
  }

  /** A key that is in use and has no meaning here is reported, never dropped. */
  translate(settings: Settings, fields = new Fields(), prefix = ''): Fields {
    for (const [key, value] of Object.entries(settings)) {
      const written = prefix + key.slice(0, 64);
      const path = foldName(written);
      const parameter = this.#parameters.get(path);
      if (parameter === null || isSwitchedOff(value)) continue;
      if (isRecord(value) && this.#sections.has(path)) this.translate(value, fields, `${written}.`);
      else if (parameter) fields.set(parameter, fieldText(value), written);
      else if (!/^(|0|false|none)$/i.test(fieldText(value) ?? '')) fields.ignore(written);
    }
    // With no header named, these formats append early data to the path. Exits always send it in a header.
    if (!prefix && fields.integer('ed') && !fields.text('eh')) fields.ignore('early data in the path');
    return fields;
  }
}

function isSwitchedOff(value: unknown): boolean {
  return isRecord(value) && /^false$/i.test(fieldText(value.enabled ?? value.enable) ?? '');
}

/** A server of a config, which has to give its port. Only for SSH do the programs themselves assume one. */
export function configDraft(protocol: Draft['protocol'], fields: Fields): Draft {
  return { protocol, fields, portRequired: protocol !== 'ssh' && protocol !== 'tor' };
}

/** The key that names a front, in any case and with any separator. Were it passed over, the server would be dialled directly. */
export function frontKeyIn(settings: Settings): string {
  return Object.keys(settings).find((key) => /^dialer[-_]?proxy$/i.test(key) && settings[key]) ?? 'dialer-proxy';
}

export function frontNameOf(written: unknown): string {
  return fieldText(written) || refuse('the proxy that it is to be reached through has no name');
}

export function isOn(value: unknown): boolean {
  return fieldText(value)?.toLowerCase() === 'true';
}

/** Asks for ECH with its config from the DNS record of this name, or else of the server's. */
export function addEchByDns(fields: Fields, name: unknown): void {
  const given = fieldText(name);
  // The dot tells a name from base64.
  fields.setOutsideId('ech', given ? given.replace(/^[^.]+$/, '$&.') : ECH_BY_DNS, 'tls.ech');
}

/** The first of a list of servers, users or peers. */
export function firstOf(list: unknown): Settings {
  return section(Array.isArray(list) ? list[0] : undefined);
}

/** Configs give several paths for the client to choose from. */
export function firstText(value: unknown): string | undefined {
  return fieldText(Array.isArray(value) ? value[0] : value);
}

/** Configs may give PEM text as a list of lines. */
export function pemText(value: unknown): string | undefined {
  return Array.isArray(value) ? value.map(fieldText).join('\n') : fieldText(value);
}

export function unsupported(type: string): never {
  refuse(
    /^[\w-]{1,20}$/.test(type) ? `the proxy type ${type} is not supported` : 'the proxy type is missing or not valid',
  );
}

/** Writes a SIP003 plugin string. An option that is `true` stands alone. */
export function pluginText(name: string, options: Record<string, string | boolean | undefined>): string {
  const written = Object.entries(options).flatMap(([key, value]) => {
    if (!value) return [];
    return value === true ? key : `${key}=${value.replace(/[\\;=]/g, '\\$&')}`;
  });
  return [name, ...written].join(';');
}
