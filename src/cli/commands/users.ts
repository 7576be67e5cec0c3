import { extname } from 'node:path';
import qr from 'qrcode';
import type { UsageRow, UsageView } from '../../admin/api/responses/usage.ts';
import type { UserDetails } from '../../admin/api/responses/users.ts';
import type { NewLinks, Outcome } from '../../admin/user-commands.ts';
import { expiryOf, describeOverride, quotaOf } from '../../admin/wording.ts';
import { readPublicHost } from '../../config/profile/sections/share.ts';
import { ExitpoolError, systemCode } from '../../lib/errors.ts';
import { writeAtomic } from '../../lib/files.ts';
import { createLog } from '../../lib/log.ts';
import { formatTable, type Column } from '../../lib/table.ts';
import { didYouMean } from '../../lib/text.ts';
import { formatDuration, formatSize } from '../../lib/units.ts';
import { givenFields, type GivenFields } from '../../users/edits.ts';
import type { Links } from '../../users/links.ts';
import { FIELD_NAMES } from '../../users/user.ts';
import { callAdmin } from '../admin-client.ts';
import { print, type Common } from '../options.ts';
import { hasColour } from '../screen.ts';
import { usersClient } from '../users-client.ts';

type UserOptions = Partial<Record<Exclude<keyof GivenFields, 'enabled' | 'choose'>, string>> & {
  choose?: boolean;
  enable?: boolean;
  disable?: boolean;
  resetUsage?: boolean;
};

const COLUMNS: Column<UserDetails>[] = [
  { title: 'NAME', cell: (user) => user.name },
  { title: 'STATUS', cell: (user) => user.status.replace('_', ' ') },
  { title: 'USED', cell: (user) => (user.used_bytes === null ? null : formatSize(user.used_bytes)), alignRight: true },
  { title: 'QUOTA', cell: quotaOf, alignRight: true },
  { title: 'RATE', cell: (user) => user.rate, alignRight: true },
  { title: 'OPEN', cell: openOf, alignRight: true },
  { title: 'EXPIRES', cell: expiryOf },
  { title: 'POOL', cell: (user) => user.pool },
  { title: 'OWN PORT', cell: (user) => user.port && `${user.protocol} ${user.port}` },
  { title: 'FROM', cell: (user) => user.source },
];

export async function list(options: Common & { removed?: boolean }): Promise<void> {
  const all = await (await usersClient(options)).list();
  const users = all.filter(({ status }) => status !== 'removed');
  print(options, options.removed ? all : users, () =>
    [users.length > 0 ? tableOf(users) : 'There are no users.', ...overrideLines(all)].join('\n'),
  );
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
  const fields = fieldsOf(options);
  const user = await (await usersClient(options)).set(name, fields, options.resetUsage);
  if (Object.keys(fields).length === 0 && !options.resetUsage)
    createLog().warn('No option was given, so nothing has changed');
  print(options, user, () => [tableOf([user]), ...overrideLines([user])].join('\n'));
}

export async function remove(name: string, options: Common): Promise<void> {
  tell(options, await (await usersClient(options)).remove(name));
}

export async function restore(name: string, given: string | undefined, options: Common): Promise<void> {
  const field = FIELD_NAMES.find((each) => each === given?.toLowerCase());
  if (given !== undefined && !field)
    throw new ExitpoolError(
      'bad_input',
      `The field must be one of ${FIELD_NAMES.join(', ')}.${didYouMean(given, FIELD_NAMES)}`,
    );
  tell(options, await (await usersClient(options)).restore(name, field));
}

export async function unlock(options: Common): Promise<void> {
  const outcome = await (await usersClient(options)).unlock();
  const message = `${outcome.message.replace(/^t/, 'T')}.`;
  print(options, { message }, () => message);
}

export async function link(
  name: string,
  options: Common & { host?: string; qr?: string; revoke?: boolean },
): Promise<number> {
  const host = options.host && readPublicHost(options.host);
  if (options.host && !host)
    throw new ExitpoolError('bad_input', '--host must be a host name or an IP address, without a port.');
  if (options.qr && /^\.(?!png$|svg$)[a-z]{3,4}$/i.test(extname(options.qr)))
    createLog().warn(`--qr writes PNG, or SVG for a name in .svg, so ${options.qr} will hold a PNG image`);
  const client = await usersClient(options);
  const given: Links & Partial<NewLinks> = await (options.revoke
    ? client.revoke(name, host)
    : client.links(name, host));
  const { link, links, subscription_url, password, message, warnings } = given;
  for (const warning of warnings ?? []) createLog().warn(warning);
  const failure = options.qr && (await writeQrCode(options.qr, link));
  // A new password is shown only once, so a file that cannot be written must not keep it back.
  if (failure && !options.revoke) throw new ExitpoolError('bad_input', failure);
  if (failure) createLog().error(failure);
  const outcome = message ? [password ? `${message}. It is now ${password}` : `${message}.`] : [];
  print(options, { link, links, subscription_url, password, message, warnings }, () =>
    [...links, '', drawn(link), '', `Subscription: ${subscription_url}`, ...outcome].join('\n'),
  );
  return failure ? 1 : 0;
}

/** Gives why it could not. */
async function writeQrCode(path: string, link: string): Promise<string | undefined> {
  const image = await (/\.svg$/i.test(path) ? qr.toString(link, { type: 'svg' }) : qr.toBuffer(link, { scale: 8 }));
  return writeAtomic(path, image).then(
    () => undefined,
    (error: unknown) => `--qr: cannot write ${path} (${systemCode(error)})`,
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

/** Version 0.1.0, which may still be running after an install, tells neither these nor the overrides. */
function openOf({ open_connections: open, connections: most }: Partial<UserDetails>): string | undefined {
  return most ? `${open}/${most}` : open?.toString();
}

function tableOf(users: UserDetails[]): string {
  const renewals = users.flatMap(({ name, status, quota_resets_at: at }) =>
    status === 'over_quota' && at
      ? `${name}: the quota starts again in ${formatDuration(Date.parse(at) - Date.now())}`
      : [],
  );
  return [formatTable(COLUMNS, users), ...(renewals.length > 0 ? ['', ...renewals] : [])].join('\n');
}

function overrideLines(users: Partial<UserDetails>[]): string[] {
  const lines = users.flatMap(({ name, status, overrides = [] }) =>
    status === 'removed'
      ? `${name}: removed, though the profile has them`
      : overrides.map((each) => `${name}: ${describeOverride(each)}`),
  );
  return lines.length > 0 ? ['', ...lines, 'To go back to the profile: exitpool users restore NAME [FIELD]'] : [];
}

function tell(options: Common, outcome: Outcome): void {
  for (const warning of outcome.warnings) createLog().warn(warning);
  print(options, outcome, () => `${outcome.message}.`);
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
    if (typeof value !== 'string') return value === undefined ? [] : [[field, value]];
    if (value === 'none' && field !== 'password') return [[field, null]];
    return [[field, field === 'allow' ? value.split(',') : value]];
  });
  const enabled = options.enable || options.disable ? { enabled: !options.disable } : {};
  return { ...(Object.fromEntries(given) as GivenFields), ...enabled };
}
