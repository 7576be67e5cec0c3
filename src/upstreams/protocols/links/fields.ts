import { refuse } from '../../../lib/errors.ts';

const YES = /^(1|true|yes|on)$/i;
const NO = /^(0|false|no|off|none)$/i;

/**
 * Parameters that change the connection. One that is set and that no protocol asked for is reported.
 * Lists are full of other parameters, mostly adverts, and those pass without a word.
 */
const SIGNIFICANT = new Set(
  `flow plugin obfs obfspassword mport hopinterval mporthopint prefix mux smux muxtype fragment fm finalmask noise noises
   wnoise wnoisecount wnoisedelay wpayloadsize vcn verifypeercertbyname packetencoding keepalive mtu reducertt
   zerortthandshake udpovertcp udpoverstream uot upmbps downmbps congestioncontrol extraheaders headers pbk hpkp
   method hostkeyalgorithms ciphersuites jc i1`.split(/\s+/),
);

/**
 * The settings of one server as text, under the names that share links use. Every format is translated to this, so
 * that each protocol is checked in one place. Ask by a name in lower case without `-` or `_`.
 */
export class Fields {
  readonly #values = new Map<string, string>();
  /** The settings to report, each as it was written. Most servers have none. */
  #unused?: Map<string, string>;
  /** See `outsideId` of an upstream. */
  outsideId?: string[];

  /** The first value for a name wins, and an empty one is absent. */
  set(name: string, value: string | undefined, writtenAs = name): this {
    if (!value) return this;
    const key = foldName(name);
    if (this.#values.has(key)) return this;
    this.#values.set(key, value);
    if (SIGNIFICANT.has(key) && !NO.test(value)) (this.#unused ??= new Map()).set(key, writtenAs);
    return this;
  }

  /** Sets a value from a spelling that version 0.1.0 passed over. `field` is where it ends up in the record. */
  setOutsideId(name: string, value: string | undefined, field: string): this {
    if (value && !this.#values.has(foldName(name))) this.set(name, value).keepOutOfId(field);
    return this;
  }

  keepOutOfId(field: string): void {
    (this.outsideId ??= []).push(field);
  }

  /** Untrimmed, for passwords. */
  exact(...names: string[]): string | undefined {
    let found: string | undefined;
    for (const name of names) {
      found ??= this.#values.get(name);
      this.#unused?.delete(name);
    }
    return found;
  }

  text(...names: string[]): string | undefined {
    const value = this.exact(...names)?.trim() || undefined;
    if (value && /\p{Cc}/u.test(value)) refuse(`${names[0]} holds a control character`);
    return value;
  }

  /** In lower case, with `none` as absent. */
  word(...names: string[]): string | undefined {
    const value = this.text(...names)?.toLowerCase();
    return value === 'none' ? undefined : value;
  }

  flag(...names: [string, ...string[]]): boolean | undefined {
    const value = this.text(...names);
    if (value === undefined) return undefined;
    if (YES.test(value) || NO.test(value)) return YES.test(value);
    return this.ignore(names[0]);
  }

  integer(...names: [string, ...string[]]): number | undefined {
    const value = this.text(...names);
    if (value === undefined) return undefined;
    return /^\d{1,9}$/.test(value) ? Number(value) : this.ignore(names[0]);
  }

  list(...names: string[]): string[] | undefined {
    const items = this.text(...names)
      ?.split(',')
      .map((item) => item.trim())
      .filter(Boolean);
    return items?.length ? items : undefined;
  }

  ignore(setting: string): undefined {
    // Under a key that no name folds to, so that reading a field does not clear it.
    (this.#unused ??= new Map()).set(`-${setting}`, setting);
    return undefined;
  }

  /** Everything that affects the connection and reached no field. */
  leftOver(): string[] | undefined {
    return this.#unused?.size ? [...this.#unused.values()] : undefined;
  }
}

/** The same few names come up in every link of a list. */
const foldedNames = new Map<string, string>();
const MAX_FOLDED_NAMES = 1000;

export function foldName(name: string): string {
  let folded = foldedNames.get(name);
  if (folded === undefined) {
    folded = name.toLowerCase().replace(/[-_]/g, '');
    if (foldedNames.size < MAX_FOLDED_NAMES && /^[\w-]{1,12}$/.test(name)) foldedNames.set(name, folded);
  }
  return folded;
}

/** Messages never quote a value: in a mangled link, any part may be the password. */
export function withoutUndefined<T extends object>(record: T): T {
  const kept: Partial<T> = {};
  for (const key in record) if (record[key] !== undefined) kept[key] = record[key];
  return kept as T;
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function section(value: unknown): Record<string, unknown> {
  return isRecord(value) ? value : {};
}

/** A JSON or YAML value as a field's text: lists of scalars are joined by commas, and objects become JSON. */
export function fieldText(value: unknown): string | undefined {
  if (typeof value === 'string') return value;
  if (typeof value === 'number' || typeof value === 'boolean') return String(value);
  if (Array.isArray(value)) return value.map(fieldText).join(',');
  return isRecord(value) && Object.keys(value).length > 0 ? JSON.stringify(value) : undefined;
}

const MAX_JSON_DEPTH = 16;

/** The object that a text holds as JSON, unless it is anything else or absurdly deep. */
export function jsonObject(text: string): Record<string, unknown> | undefined {
  try {
    const value: unknown = JSON.parse(text);
    return isRecord(value) && fitsDepth(value, MAX_JSON_DEPTH) ? value : undefined;
  } catch {
    return undefined;
  }
}

function fitsDepth(value: unknown, depth: number): boolean {
  if (typeof value !== 'object' || value === null) return true;
  return depth > 0 && Object.values(value).every((child) => fitsDepth(child, depth - 1));
}
