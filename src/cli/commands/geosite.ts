import { existsSync } from 'node:fs';
import { basename } from 'node:path';
import { ExitpoolError, messageOf, systemCode } from '../../lib/errors.ts';
import { writeAtomic } from '../../lib/files.ts';
import { sha256 } from '../../lib/hash.ts';
import { formatTable, type Column } from '../../lib/table.ts';
import { plural, printable } from '../../lib/text.ts';
import { compile, type Lists } from '../../routing/lists/compile.ts';
import { encodeSites, openSites, readDat } from '../../routing/lists/dat.ts';
import { geoCopyPath } from '../../routing/lists/download.ts';
import { entryMatches, formatLine, type DomainEntry } from '../../routing/lists/entry.ts';
import { readFolder } from '../../routing/lists/folder.ts';
import { selectSites } from '../../routing/lists/select.ts';
import { print, type Common } from '../options.ts';

export async function build(folder: string, options: Common & { out: string }): Promise<void> {
  const { out } = options;
  const compiled = compile(readFolder(folder));
  if (compiled.size === 0) throw new ExitpoolError('bad_input', `${folder} holds no list with an entry.`);
  const bytes = encodeSites(compiled);
  const checksum = sha256(bytes);
  try {
    await writeAtomic(out, bytes, 0o644);
    await writeAtomic(`${out}.sha256sum`, `${checksum}  ${basename(out)}\n`, 0o644);
  } catch (error) {
    const cause = systemCode(error) === 'EISDIR' ? 'it is a folder' : (systemCode(error) ?? messageOf(error));
    throw new ExitpoolError('bad_input', `cannot write ${out}: ${cause}`);
  }
  const entries = [...compiled.values()].reduce((sum, { length }) => sum + length, 0);
  const result = { file: out, lists: compiled.size, entries, bytes: bytes.length, sha256: checksum };
  const counts = `${plural(compiled.size, 'list')} with ${entries} ${entries === 1 ? 'entry' : 'entries'}`;
  print(options, result, () => `Wrote ${counts} to ${out}.`);
}

export function list(file: string | undefined, options: Common): void {
  const lists = open(file, options);
  const rows = lists.names().map((name) => {
    const entries = lists.get(name) ?? [];
    const attributes = [...new Set(entries.flatMap((entry) => entry.attributes))].sort();
    return { name, entries: entries.length, attributes };
  });
  const columns: Column<(typeof rows)[number]>[] = [
    { title: 'LIST', cell: (row) => row.name },
    { title: 'ENTRIES', cell: (row) => row.entries, alignRight: true },
    { title: 'ATTRIBUTES', cell: (row) => row.attributes.map((name) => `@${name}`).join(' ') },
  ];
  print(options, rows, () => formatTable(columns, rows));
}

export function show(first: string, second: string | undefined, options: Common): void {
  const [file, name] = [second && first, second ?? first];
  if (!file && /\.dat$/i.test(name)) throw new ExitpoolError('bad_input', `Name a list too: geosite show ${name} NAME`);
  const entries = selectSites(open(file, options), name.replace(/^geosite:/i, ''), name);
  print(options, entries, () => entries.map((entry) => printable(formatLine(entry))).join('\n'));
}

export function find(domain: string, file: string | undefined, options: Common): void {
  const host = hostOf(domain);
  const lists = open(file, options);
  const rows = lists
    .names()
    .flatMap((name) =>
      (lists.get(name) ?? []).filter((entry) => entryMatches(entry, host)).map((entry) => ({ list: name, ...entry })),
    );
  const columns: Column<(typeof rows)[number]>[] = [
    { title: 'LIST', cell: (row) => row.list },
    { title: 'ENTRY', cell: formatLine },
  ];
  print(options, rows, () => (rows.length > 0 ? formatTable(columns, rows) : `No list holds ${host}.`));
}

/** People paste whole URLs, and names in their own script. */
function hostOf(text: string): string {
  const host = URL.parse(`http://${text.trim().replace(/^[a-z][a-z0-9+.-]*:\/\//i, '')}`)?.hostname.replace(/\.$/, '');
  if (!host) throw new ExitpoolError('bad_input', `"${printable(text)}" is not a domain name.`);
  return host;
}

function open(file: string | undefined, { dir }: Common): Lists<DomainEntry> {
  const path = file ?? geoCopyPath(dir, 'geosite');
  if (!file && !existsSync(path))
    throw new ExitpoolError(
      'not_found',
      `There is no community data at ${path} yet: it is fetched once a rule needs it. Name a .dat file instead.`,
    );
  return openSites(readDat(path), path);
}
