import qr from 'qrcode';
import type { UsageRow, UsageView } from '../../admin/api/responses/usage.ts';
import type { UserView } from '../../admin/api/responses/users.ts';
import { quotaOf } from '../../admin/wording.ts';
import { readPublicHost } from '../../config/profile/sections/share.ts';
import { ExitpoolError } from '../../lib/errors.ts';
import { writeAtomic } from '../../lib/files.ts';
import { createLog } from '../../lib/log.ts';
import { formatTable, type Column } from '../../lib/table.ts';
import { formatSize } from '../../lib/units.ts';
import { givenFields, type GivenFields } from '../../users/edits.ts';
import { callAdmin } from '../admin-client.ts';
import { print, type Common } from '../options.ts';
import { hasColour } from '../screen.ts';
import { usersClient } from '../users-client.ts';

type UserOptions = Partial<Record<Exclude<keyof GivenFields, 'enabled'>, string>> & {
  enable?: boolean;
  disable?: boolean;
  resetUsage?: boolean;
};

const COLUMNS: Column<UserView>[] = [
  { title: 'NAME', cell: (user) => user.name },
  { title: 'STATUS', cell: (user) => user.status.replace('_', ' ') },
  { title: 'USED', cell: (user) => (user.used_bytes === null ? null : formatSize(user.used_bytes)), alignRight: true },
  { title: 'QUOTA', cell: quotaOf, alignRight: true },
  { title: 'EXPIRES', cell: (user) => user.expires_at?.replace(/T(\d\d:\d\d).*/, ' $1 UTC') },
  { title: 'POOL', cell: (user) => user.pool },
  { title: 'OWN PORT', cell: (user) => user.port && `${user.protocol} ${user.port}` },
  { title: 'FROM', cell: (user) => user.source },
];

export async function list(options: Common): Promise<void> {
  const users = await (await usersClient(options)).list();
  print(options, users, () => (users.length > 0 ? formatTable(COLUMNS, users) : 'There are no users.'));
}

export async function add(name: string, options: Common & UserOptions): Promise<void> {
  const added = await (await usersClient(options)).add(name, fieldsOf(options));
  for (const warning of added.warnings) createLog().warn(warning);
  print(options, added, () =>
    [
      `Added ${added.name}${added.password ? `, with the password ${added.password}` : ''}`,
      `For their link and its QR code: exitpool users link ${added.name}`,
    ].join('\n'),
  );
}

export async function set(name: string, options: Common & UserOptions): Promise<void> {
  const user = await (await usersClient(options)).set(name, fieldsOf(options), options.resetUsage);
  print(options, user, () => formatTable(COLUMNS, [user]));
}

export async function remove(name: string, options: Common): Promise<void> {
  await (await usersClient(options)).remove(name);
  print(options, { message: `${name} is removed` }, () => `${name} is removed.`);
}

export async function unlock(options: Common): Promise<void> {
  await (await usersClient(options)).unlock();
  const message = 'The proxy ports no longer ask for a password.';
  print(options, { message }, () => message);
}

export async function link(
  name: string,
  options: Common & { host?: string; qr?: string; revoke?: boolean },
): Promise<void> {
  const host = options.host && readPublicHost(options.host);
  if (options.host && !host)
    throw new ExitpoolError('bad_input', '--host must be a host name or an IP address, without a port.');
  const { link, links, subscription_url } = await (await usersClient(options)).link(name, host, options.revoke);
  if (options.qr) {
    const image = /\.svg$/i.test(options.qr) ? qr.toString(link, { type: 'svg' }) : qr.toBuffer(link, { scale: 8 });
    await writeAtomic(options.qr, await image);
  }
  print(options, { link, links, subscription_url }, () =>
    [...links, '', drawn(link), '', `Subscription: ${subscription_url}`].join('\n'),
  );
}

export async function usage(options: Common & { days?: string }): Promise<void> {
  const query = new URLSearchParams(options.days ? { days: options.days } : {});
  const view = await callAdmin<UsageView>(options.dir, 'GET', `/api/usage?${query.toString()}`);
  const rows = (['users', 'subscriptions', 'upstreams', 'direct'] as const).flatMap((kind) =>
    view[kind].map((row) => ({ ...row, kind: kind.replace(/s$/, '') })),
  );
  const columns: Column<UsageRow & { kind: string }>[] = [
    { title: 'KIND', cell: (row) => row.kind },
    { title: 'NAME', cell: (row) => row.name },
    { title: 'UP', cell: (row) => formatSize(row.up_bytes), alignRight: true },
    { title: 'DOWN', cell: (row) => formatSize(row.down_bytes), alignRight: true },
  ];
  print(options, view, () => `Since ${view.since} (UTC)\n\n${formatTable(columns, rows)}`);
}

/** Two modules to a character. The light ones are inked, which suits a dark terminal; with colour, any terminal. */
function drawn(text: string): string {
  const { modules } = qr.create(text, { errorCorrectionLevel: 'L' });
  const margin = 2;
  const places = Array.from({ length: modules.size + 2 * margin }, (_, index) => index - margin);
  const isLight = (row: number, column: number): boolean =>
    Math.min(row, column) < 0 || Math.max(row, column) >= modules.size || !modules.get(row, column);
  const lines = places
    .filter((row) => row % 2 === 0)
    .map((row) =>
      places.map((column) => ' ▄▀█'[2 * Number(isLight(row, column)) + Number(isLight(row + 1, column))]).join(''),
    );
  const coloured = hasColour();
  return lines.map((line) => (coloured ? `\x1b[97;40m${line}\x1b[0m` : line)).join('\n');
}

/** `none` clears a field, but for the password, where it could be meant. */
function fieldsOf(options: UserOptions): GivenFields {
  const given = Object.keys(givenFields.shape).flatMap((field): [string, unknown][] => {
    const value = options[field as keyof UserOptions];
    if (typeof value !== 'string') return [];
    if (value === 'none' && field !== 'password') return [[field, null]];
    return [[field, field === 'allow' ? value.split(',') : value]];
  });
  const enabled = options.enable || options.disable ? { enabled: !options.disable } : {};
  return { ...(Object.fromEntries(given) as GivenFields), ...enabled };
}
