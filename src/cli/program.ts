import { Command } from 'commander';
import { PACKAGE } from '../lib/package.ts';
import { addCommand, withExample } from './add-command.ts';
import type { ConnectionsOptions } from './commands/connections.ts';
import type { Action } from './commands/control.ts';
import type { RouteOptions } from './commands/route.ts';
import { tellFailure } from './failure.ts';
import { keepHeapSmall } from './heap.ts';
import type { RunOptions } from './options.ts';
import { addUserCommands } from './program-users.ts';

const ACTIONS: Record<Action, string> = {
  drain: 'let an exit finish its connections and stop; its upstream rests for an hour',
  swap: 'replace an exit with the best candidate, then drain it',
  pin: 'keep an upstream in service whatever its measures',
  unpin: 'leave a pinned upstream to the automation again',
  ban: 'drain an upstream and never use it again',
  unban: 'lift a ban, or end the rest after a drain or a swap',
};

const WATCH = 'keep it up to date until Ctrl-C; with --json, one line for each change';

const OVERVIEW = `
Example:
  exitpool up --from links.txt     start a proxy over your servers
  exitpool status --watch          see what it does
  exitpool doctor example.com      find out why something fails

Environment:
  NO_COLOR=1         no colour
  LOG_LEVEL=LEVEL    debug, info (the default), warn or error
  LOG_FORMAT=json    logs and errors as JSON lines on stderr

Exit status: 0 done, 1 failed while running, 2 bad usage or input.`;

/** Each command's code is loaded when it runs, which keeps the short ones quick. */
export function buildProgram(): Command {
  const program = new Command('exitpool')
    .description(PACKAGE.description)
    .version(PACKAGE.version)
    .option('--profile <file>', 'the profile to read')
    .option('--dir <dir>', 'the folder for rendered files and state')
    .option('--json', 'print one JSON value on stdout; logs go to stderr')
    .configureHelp({ showGlobalOptions: true })
    .configureOutput({ outputError: (text) => tellFailure(text.replace(/^error: /, '').trim(), ' (see --help)') })
    .addHelpText('after', OVERVIEW)
    .exitOverride();

  const withFrom = (command: Command): Command =>
    command.option(
      '--from <source>',
      'add a link, a file or a subscription URL; may be repeated',
      (source, all: string[] = []) => [...all, source],
    );
  const withSources = (command: Command): Command =>
    withFrom(command).option('--demo', 'use four local demo servers; nothing leaves this machine');

  addCommand<{ preset?: string; force?: boolean }, [string[]]>(
    program,
    'init [sources...]',
    {
      does: 'write a commented profile from links, files or subscription URLs',
      example: "init 'vless://...' https://provider.example/sub",
    },
    async (options, sources) => (await import('./commands/init.ts')).init(sources, options),
  )
    .option('--preset <name>', 'the example profile to start from')
    .option('--force', 'overwrite an existing profile');
  withSources(
    addCommand<RunOptions>(
      program,
      'up',
      { does: 'run the cluster as native processes, until Ctrl-C', example: 'up --from links.txt' },
      async (options) => {
        keepHeapSmall();
        await (await import('./commands/up.ts')).up(options);
      },
    ),
  );
  withSources(
    addCommand<RunOptions>(
      program,
      'generate',
      { does: 'render the cluster for Docker Compose', example: 'generate --from links.txt' },
      async (options) => (await import('./commands/generate.ts')).generate(options),
    ),
  );
  withSources(
    addCommand<RunOptions>(
      program,
      'check',
      {
        does: 'validate the profile, and its configs with the programs that are installed',
        example: 'check --profile profiles/work.yaml',
      },
      async (options) => (await import('./commands/check.ts')).check(options),
    ),
  );
  addCommand<{ watch?: boolean }>(
    program,
    'status',
    { does: 'show the verdict, alerts and exits of the running cluster', example: 'status --watch' },
    async (options) => (await import('./commands/status.ts')).status(options),
  ).option('-w, --watch', WATCH);
  addCommand<ConnectionsOptions, [string | undefined]>(
    program,
    'connections [text]',
    {
      does: 'list the open connections, or those whose destination, user, client, rule, pool or upstream holds the text',
      example: 'connections example.com --watch',
    },
    async (options, text) => (await import('./commands/connections.ts')).connections(text, options),
  )
    .option('-w, --watch', WATCH)
    .option('--close <id>', 'close the connection with this id');
  withFrom(
    addCommand<RunOptions, [string | undefined]>(
      program,
      'doctor [url]',
      {
        does: 'check everything, try a site through every exit, and name the likeliest cause of trouble',
        example: 'doctor https://www.example.com/',
      },
      async (options, url) => (await import('./commands/doctor.ts')).doctor(url, options),
    ),
  );
  addCommand<{ hours?: string }>(
    program,
    'report',
    { does: 'sum up uptime, speed and failovers by pool and provider, with advice', example: 'report --hours 6' },
    async (options) => (await import('./commands/report.ts')).report(options),
  ).option('--hours <number>', 'how far to look back (default: 24)');
  const control = (): Promise<typeof import('./commands/control.ts')> => import('./commands/control.ts');
  addCommand(
    program,
    'reload',
    { does: 'make the running cluster read its profile and subscriptions again', example: 'reload' },
    async (options) => (await control()).reload(options),
  );
  for (const [action, does] of Object.entries(ACTIONS) as [Action, string][]) {
    const command = addCommand<{ pool?: string }, [string]>(
      program,
      `${action} <id>`,
      { does, example: `${action} e3` },
      async (options, id) => (await control()).act(action, id, options),
    );
    command.addHelpText('after', "\n<id> is an exit's id, as `status` shows it, or an upstream's name or id.");
    if (action.endsWith('pin')) command.option('--pool <name>', 'the pool, where the upstream is in several');
  }
  addCommand<object, [string | undefined]>(
    program,
    'speedtest [id]',
    { does: 'test the speed of one exit, or of all in turn', example: 'speedtest e3' },
    async (options, id) => (await control()).speedtest(id, options),
  );
  addCommand<object, [string]>(
    program,
    'parse <source>',
    {
      does: 'list the upstreams in a file, a URL, a link or - (stdin); --json includes their secrets',
      example: 'parse links.txt',
    },
    async (options, source) => (await import('./commands/parse.ts')).parse(source, options),
  );
  addCommand<{ url?: string; out?: string; timeout?: string; concurrency?: string }, [string]>(
    program,
    'test <source>',
    { does: 'make a real request through every upstream of a source', example: 'test links.txt --out working.txt' },
    async (options, source) => (await import('./commands/test.ts')).test(source, options),
  )
    .option('--url <url>', "what to request; by default the profile's health URL")
    .option('--out <file>', 'write the working links there, fastest first')
    .option('--timeout <duration>', 'how long each upstream gets, such as 5s')
    .option('--concurrency <number>', 'how many are tried at once');
  const lists = program.command('geosite').description('compile domain lists, and look into .dat files');
  withExample(lists, 'geosite find www.example.com');
  const geosite = (): Promise<typeof import('./commands/geosite.ts')> => import('./commands/geosite.ts');
  addCommand<{ out: string }, [string]>(
    lists,
    'build <folder>',
    { does: 'compile a folder of domain lists', example: 'geosite build data --out geosite.dat' },
    async (options, folder) => (await geosite()).build(folder, options),
  ).requiredOption('--out <file>', 'the file to write; its .sha256sum goes beside it');
  addCommand<object, [string | undefined]>(
    lists,
    'list [file]',
    {
      does: 'name the lists of a .dat file, by default the community copy',
      example: 'geosite list geosite.dat',
    },
    async (options, file) => (await geosite()).list(file, options),
  );
  addCommand<object, [string, string | undefined]>(
    lists,
    'show <file> [name]',
    {
      does: 'print a list; given a name alone, from the community copy',
      example: 'geosite show geosite.dat google@ads',
    },
    async (options, first, second) => (await geosite()).show(second && first, second ?? first, options),
  );
  addCommand<object, [string, string | undefined]>(
    lists,
    'find <domain> [file]',
    { does: 'show the lists and entries that match a domain', example: 'geosite find www.example.com' },
    async (options, domain, file) => (await geosite()).find(domain, file, options),
  );
  addCommand<RouteOptions, [string]>(
    program,
    'route <destination>',
    {
      does: 'say where HOST[:PORT] would go, and which rule decides; needs no running cluster',
      example: 'route www.example.com:443',
    },
    async (options, destination) => (await import('./commands/route.ts')).route(destination, options),
  )
    .option('--udp', 'for UDP instead of TCP')
    .option('--client <address>', 'from this address instead of 127.0.0.1')
    .option('--user <name>', 'for this user')
    .option('--user-agent <text>', 'for a plain HTTP request with this User-Agent')
    .option('--at <time>', 'at this moment, such as 2030-01-31T09:30+01:00');
  addUserCommands(program);
  addCommand(
    program,
    'supervise',
    { does: "run inside Compose's supervisor container", hidden: true },
    async (options) => {
      keepHeapSmall();
      await (await import('./commands/supervise.ts')).supervise(options);
    },
  );
  return program;
}
