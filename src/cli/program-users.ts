import type { Command } from 'commander';
import { addCommand, withExample } from './add-command.ts';
import type { LinkOptions, UserOptions } from './commands/users.ts';

const load = (): Promise<typeof import('./commands/users.ts')> => import('./commands/users.ts');

export function addUserCommands(program: Command): void {
  const users = program.command('users').description('share the proxy: add users, limit them, and give them links');
  withExample(users, 'users add ann --quota 50GB/month');
  addCommand(users, 'list', { does: 'show every user with their usage', example: 'users list' }, async (options) =>
    (await load()).list(options),
  );
  withFields(
    addCommand<UserOptions, [string]>(
      users,
      'add <name>',
      {
        does: 'add a user; from the first on, SOCKS and HTTP ask for a password',
        example: 'users add ann --quota 50GB/month',
      },
      async (options, name) => (await load()).add(name, options),
    ),
  );
  withFields(
    addCommand<UserOptions, [string]>(
      users,
      'set <name>',
      { does: 'change a user; the value none clears a setting', example: 'users set ann --quota 80GB --expires none' },
      async (options, name) => (await load()).set(name, options),
    ),
  )
    .option('--enable', 'let them connect again')
    .option('--reset-usage', 'have their quota start again');
  addCommand<object, [string]>(
    users,
    'remove <name>',
    { does: 'remove a user, and end their connections', example: 'users remove ann' },
    async (options, name) => (await load()).remove(name, options),
  );
  addCommand<LinkOptions, [string]>(
    users,
    'link <name>',
    {
      does: "print a user's share link, its QR code and their subscription URL",
      example: 'users link ann --host home.example.org',
    },
    async (options, name) => (await load()).link(name, options),
  )
    .option('--host <host>', 'the public host to put in the links')
    .option('--qr <file>', 'also write the QR code as a PNG or SVG file')
    .option('--revoke', 'first replace the share link and the subscription URL, so that the old ones stop working');
  addCommand(
    users,
    'unlock',
    { does: 'stop asking for a password, once no user is left', example: 'users unlock' },
    async (options) => (await load()).unlock(options),
  );
  addCommand<{ days?: string }>(
    program,
    'usage',
    { does: 'show what users, subscriptions and upstreams have moved', example: 'usage --days 7' },
    async (options) => (await load()).usage(options),
  ).option('--days <number>', 'how many days, today included (default: 30)');
}

function withFields(command: Command): Command {
  return command
    .option('--password <password>', 'by default one is made up and shown')
    .option('--quota <size>', 'such as 50GB, or 50GB/month')
    .option('--expires <date>', 'their last day, such as 2027-06-30')
    .option('--pool <name>', 'where their traffic goes when no rule matches')
    .option('--level <name>', "one of the profile's levels")
    .option('--port <port>', 'a port of their own, which asks for no password; needs --allow')
    .option('--protocol <name>', 'what that port speaks: http (default) or socks')
    .option('--allow <addresses>', 'the addresses or ranges that they may connect from, with commas')
    .option('--disable', 'keep them from connecting');
}
