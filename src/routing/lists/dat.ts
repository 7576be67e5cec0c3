/** geosite.dat and geoip.dat: one protobuf message each. Opening a file reads only the names of its lists. */
import protobuf from 'protobufjs/minimal.js';
import { ExitpoolError } from '../../lib/errors.ts';
import { cidrFromBytes, complementOf } from './cidr.ts';
import type { Lists } from './compile.ts';
import type { DomainEntry } from './entry.ts';
import { readFileUpTo } from './folder.ts';

export const MAX_DAT_BYTES = 64 * 2 ** 20;
/** Two bytes of the file can be one of these, which takes a hundred in memory. */
const MOST = { lists: 100_000, 'entries in a list': 2_000_000, 'attributes on an entry': 1000 };

/** By their number on the wire. */
const TYPES = ['keyword', 'regexp', 'domain', 'full'] as const;
/** Each is a field's number and wire type. Both kinds of file share the first three. */
const TAG = {
  list: 0x0a,
  name: 0x0a,
  item: 0x12,
  reversed: 0x18,
  type: 0x08,
  value: 0x12,
  attribute: 0x1a,
  key: 0x0a,
  flag: 0x10,
  ip: 0x0a,
  prefix: 0x10,
};

export function encodeSites(lists: Map<string, DomainEntry[]>): Uint8Array {
  const writer = protobuf.Writer.create();
  for (const [name, entries] of lists) {
    // Xray finds a list only if its name comes first, in upper case.
    writer.uint32(TAG.list).fork().uint32(TAG.name).string(name.toUpperCase());
    for (const { type, value, attributes } of entries) {
      writer.uint32(TAG.item).fork();
      if (type !== TYPES[0]) writer.uint32(TAG.type).uint32(TYPES.indexOf(type));
      writer.uint32(TAG.value).string(value);
      for (const key of attributes)
        writer.uint32(TAG.attribute).fork().uint32(TAG.key).string(key).uint32(TAG.flag).bool(true).ldelim();
      writer.ldelim();
    }
    writer.ldelim();
  }
  return writer.finish();
}

export function readDat(path: string): Buffer {
  return readFileUpTo(path, MAX_DAT_BYTES);
}

/** `label` names the file in errors. */
export function openSites(bytes: Buffer, label: string): Lists<DomainEntry> {
  return open(bytes, label, 'geosite', (list) => all(list, TAG.item, 'entries in a list').map(decodeEntry));
}

export function openIps(bytes: Buffer, label: string): Lists<string> {
  return open(bytes, label, 'geoip', (list) => {
    const cidrs = all(list, TAG.item, 'entries in a list').map(decodeCidr);
    return first(list, TAG.reversed) ? complementOf(cidrs) : cidrs;
  });
}

function open<Item>(bytes: Buffer, label: string, kind: string, decode: (list: Buffer) => Item[]): Lists<Item> {
  const guarded = <T>(read: () => T): T => {
    try {
      return read();
    } catch (cause) {
      const fault = cause instanceof ExitpoolError ? cause.message : `is damaged, or is not a ${kind} file`;
      throw new ExitpoolError('bad_input', `${label} ${fault}`, { cause });
    }
  };
  const index = new Map<string, Buffer>();
  guarded(() => {
    // Of two lists with one name, the cores take the first.
    for (const list of all(bytes, TAG.list, 'lists').reverse()) index.set(text(list, TAG.name).toLowerCase(), list);
    const [sample] = index.values();
    if (!sample) throw new Error('no lists');
    // Only the items tell the two kinds of file apart.
    const item = first(sample, TAG.item);
    if (item) decode(listOfOne(item as Buffer));
  });
  return {
    names: () => [...index.keys()].sort(),
    get: (name) => {
      const found = index.get(name);
      return found && guarded(() => decode(found));
    },
  };
}

function listOfOne(item: Buffer): Buffer {
  return Buffer.from(protobuf.Writer.create().uint32(TAG.item).bytes(item).finish());
}

function decodeEntry(item: Buffer): DomainEntry {
  const type = TYPES[Number(first(item, TAG.type) ?? 0)];
  if (!type) throw new Error('unknown type');
  const value = text(item, TAG.value);
  const attributes = all(item, TAG.attribute, 'attributes on an entry').map((attribute) =>
    text(attribute, TAG.key).toLowerCase(),
  );
  return { type, value: type === 'regexp' ? value : value.toLowerCase(), attributes: attributes.sort() };
}

function decodeCidr(item: Buffer): string {
  const cidr = cidrFromBytes(first(item, TAG.ip) as Buffer, Number(first(item, TAG.prefix) ?? 0));
  if (!cidr) throw new Error('not an address');
  return cidr;
}

function text(message: Buffer, tag: number): string {
  const value = first(message, tag)?.toString();
  if (!value) throw new Error('a text is missing');
  return value;
}

/** The values of one field, as views of the message or as numbers. */
function values(message: Buffer, wanted: number, limit: number): (Buffer | number)[] {
  const reader = protobuf.Reader.create(message);
  const found: (Buffer | number)[] = [];
  while (reader.pos < reader.len && found.length < limit) {
    const tag = reader.uint32();
    if (tag !== wanted) reader.skipType(tag & 7);
    else found.push(tag & 7 ? (reader.bytes() as Buffer) : reader.uint32());
  }
  return found;
}

function first(message: Buffer, tag: number): Buffer | number | undefined {
  return values(message, tag, 1)[0];
}

function all(message: Buffer, tag: number, what: keyof typeof MOST): Buffer[] {
  const found = values(message, tag, MOST[what] + 1) as Buffer[];
  if (found.length > MOST[what])
    throw new ExitpoolError('bad_input', `has more than the limit of ${MOST[what]} ${what}`);
  return found;
}
