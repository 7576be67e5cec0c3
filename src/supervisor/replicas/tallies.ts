import { z } from 'zod';
import { getOrInsert } from '../../lib/maps.ts';
import { DAY } from '../../lib/units.ts';
import { sum, type Bytes } from '../../users/usage.ts';
import type { RankedMap } from './ranked-map.ts';

/** A replica that is away for longer may find that its last counts are no longer taken. */
const OPEN_DAYS = 7;

const pair = z.tuple([z.number(), z.number()]);
const name = z.string().optional();

/** What one run of one replica has added to a bucket on one day. It only grows, and its rank is its size. */
const part = z.object({ bytes: pair, name });
/** All parts up to the day that is its rank. */
const archive = z.object({ total: pair, buckets: z.record(z.string(), pair), name });
/** Null is for the map's other entries. */
export const tallyEntry = z.union([part, archive, z.null()]);
type Entry = z.output<typeof tallyEntry>;

export interface Tally {
  total: Bytes;
  buckets: Map<string, Bytes>;
  name?: string;
}

/**
 * Byte counts that every replica adds to, by series and bucket. Each writes only its own parts, as running sums, so
 * nothing is added twice however often it is sent. A field is `DAY WRITER BUCKET SERIES`, or `archive SERIES`.
 */
export class Tallies {
  readonly #map: Pick<RankedMap<Entry>, 'entries' | 'set' | 'drop'>;
  readonly #writer: string;
  /** The fields of each series. */
  readonly #fields = new Map<string, Set<string>>();
  readonly #changed = new Set<string>();

  constructor(map: Pick<RankedMap<Entry>, 'entries' | 'set' | 'drop'>, writer: string) {
    this.#map = map;
    this.#writer = writer;
  }

  /** Call it for each field that changes in the map. */
  note(field: string): void {
    const series = /^(?:archive|\d+ \S+ \S+) (.*)$/s.exec(field)?.[1];
    if (series === undefined) return;
    const fields = getOrInsert(this.#fields, series, () => new Set());
    if (this.#map.entries.has(field)) fields.add(field);
    else fields.delete(field);
    if (fields.size === 0) this.#fields.delete(series);
    this.#changed.add(series);
  }

  /** The series that have changed since the last call. */
  takeChanged(): Set<string> {
    const changed = new Set(this.#changed);
    this.#changed.clear();
    return changed;
  }

  /** A bucket's name has no space. */
  add(series: string, bucket: string, moved: Bytes, now: number, name?: string): void {
    const day = Math.max(Math.floor(now / DAY), this.#archivedThrough(series) + 1);
    const field = `${day} ${this.#writer} ${bucket} ${series}`;
    const before = this.#map.entries.get(field)?.value;
    const { up, down } = sum(before && 'bytes' in before ? bytesOf(before.bytes) : undefined, moved);
    this.#map.set(field, up + down, { bytes: [up, down], name });
  }

  /** With `lastDay`, only up to that day. */
  of(series: string, lastDay = Infinity): Tally {
    const tally: Tally = { total: { up: 0, down: 0 }, buckets: new Map() };
    const add = (bucket: string, bytes: Bytes): unknown =>
      tally.buckets.set(bucket, sum(tally.buckets.get(bucket), bytes));
    const through = this.#archivedThrough(series);
    for (const field of this.#fields.get(series) ?? []) {
      const { value } = this.#map.entries.get(field)!;
      if (!value) continue;
      if ('total' in value) {
        tally.total = sum(tally.total, bytesOf(value.total));
        tally.name ??= value.name;
        for (const [bucket, bytes] of Object.entries(value.buckets)) add(bucket, bytesOf(bytes));
      } else if (parseInt(field) > through && parseInt(field) <= lastDay) {
        tally.total = sum(tally.total, bytesOf(value.bytes));
        tally.name = value.name;
        add(field.split(' ', 3)[2]!, bytesOf(value.bytes));
      }
    }
    return tally;
  }

  /**
   * Joins each series' old parts into its archive, so that replicas which are gone leave nothing behind. A series ends
   * with its last bucket, unless its total is needed. Call it only while the copy has long been up to date.
   */
  fold(now: number, keeps: { bucket(series: string, bucket: string): boolean; total(series: string): boolean }): void {
    const lastDay = Math.floor(now / DAY) - OPEN_DAYS - 1;
    for (const [series, fields] of this.#fields) {
      const old = [...fields].filter((field) => parseInt(field) <= lastDay);
      const through = old.reduce((latest, field) => Math.max(latest, parseInt(field)), 0);
      const { total, buckets, name } = this.of(series, lastDay);
      const kept = [...buckets].flatMap(([bucket, bytes]) =>
        keeps.bucket(series, bucket) ? [[bucket, pairOf(bytes)] as const] : [],
      );
      if (through > this.#archivedThrough(series))
        this.#map.set(`archive ${series}`, through, { total: pairOf(total), buckets: Object.fromEntries(kept), name });
      for (const field of old) this.#map.drop(field);
      if (fields.size === 1 && kept.length === 0 && !keeps.total(series)) this.#map.drop(`archive ${series}`);
    }
  }

  #archivedThrough(series: string): number {
    return this.#map.entries.get(`archive ${series}`)?.rank ?? -1;
  }
}

function bytesOf([up, down]: [number, number]): Bytes {
  return { up, down };
}

function pairOf({ up, down }: Bytes): [number, number] {
  return [up, down];
}
