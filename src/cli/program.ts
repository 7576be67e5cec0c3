import { Command, Option } from 'commander';
import { PACKAGE } from '../lib/package.ts';
import { addCommand, addGroup } from './add-command.ts';
import type { Action } from './commands/control.ts';
import { tellFailure } from './failure.ts';
import { keepHeapSmall } from './heap.ts';

const ACTIONS: Record<Action, string> = {
  drain: 'let an exit finish its connections and stop; its upstream rests for an hour',
  swap: 'replace an exit with the best candidate, then drain it',
  pin: 'keep an upstream in service whatever its measures',
  unpin: 'leave a pinned upstream to the automation again',
  ban: 'drain an upstream and never use it again',
  unban: 'lift a ban, or end the rest after a drain or a swap',
};

const WATCH = new Option('-w, --watch', 'keep it up to date until Ctrl-C; with --json, one line for each change');
const DEMO = new Option('--demo', 'use four local demo servers; nothing leaves this machine');
const FROM = new Option('--from <source>', 'add a link, a file or a subscription URL; may be repeated').argParser(
  (source, all: string[] = []) => [...all, source],
);

const USER_FIELDS = [
  new Option('--password <password>', 'for a new user without --port, one is made up and shown by default'),
  new Option('--quota <size>', 'such as 50GB, 2GB/day, 10GB/week or 50GB/month'),
  new Option('--rate <speed>', 'their speed each way, such as 8Mbit or 1MB/s'),
  new Option('--connections <number>', 'how many they may have open'),
  new Option('--expires <date>', 'their last day, such as 2027-06-30'),
  new Option('--pool <name>', 'where their traffic goes when no rule matches'),
  new Option('--choose', 'let their login name another pool than their own'),
  new Option('--level <name>', "one of the profile's levels"),
  new Option('--port <port>', 'a port of their own, which asks for no password; needs --allow'),
  new Option('--protocol <name>', "whether that port's link says http (default) or socks; the port takes both"),
  new Option('--allow <addresses>', 'the addresses or ranges that they may connect from, with commas'),
  new Option('--disable', 'keep them from connecting'),
];

const PROTOCOL = ['--protocol <name>', 'for lines that name none: http, https, socks, socks4 or socks4a'] as const;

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

  addCommand(program, 'init [sources...]', {
    does: 'write a commented profile from links, files or subscription URLs',
    example: "init 'vless://...' https://provider.example/sub",
    load: async () => (await import('./commands/init.ts')).init,
  })
    .option('--preset <name>', 'the example profile to start from')
    .option('--import <clash-profile>', 'take over a Clash or mihomo profile whole, from a file or a URL')
    .option(...PROTOCOL)
    .option('--force', 'overwrite an existing profile');
  addCommand(program, 'up', {
    does: 'run the cluster as native processes, until Ctrl-C',
    example: 'up --from links.txt',
    shares: [FROM, DEMO],
    load: async () => {
      keepHeapSmall();
      return (await import('./commands/up.ts')).up;
    },
  });
  addCommand(program, 'generate', {
    does: 'render the cluster for Docker Compose or Kubernetes',
    example: 'generate --from links.txt',
    shares: [FROM, DEMO],
    load: async () => (await import('./commands/generate.ts')).generate,
  })
    .addOption(new Option('--target <name>', 'what will run it').choices(['compose', 'kubernetes']).default('compose'))
    .option('--image <name>', 'the image that Kubernetes runs, in place of kubernetes.image');
  addServiceCommands(program);
  addCommand(program, 'check', {
    does: 'validate the profile, and its configs with the programs that are installed',
    example: 'check --profile profiles/work.yaml',
    shares: [FROM, DEMO],
    load: async () => (await import('./commands/check.ts')).check,
  });
  addCommand(program, 'env', {
    does: 'print the shell lines that point command-line tools at the proxy',
    example: 'env --user ann',
    load: async () => (await import('./commands/env.ts')).env,
  })
    .option('--user <name>', 'with this login, where the proxy asks for one')
    .option('--unset', 'print the line that undoes them');
  addCommand(program, 'status', {
    does: 'show the verdict, alerts and exits of the running cluster',
    example: 'status --watch',
    shares: [WATCH],
    load: async () => (await import('./commands/status.ts')).status,
  });
  addCommand(program, 'connections [text]', {
    does: 'list the open connections, or those whose destination, user, client, rule, pool or upstream holds the text',
    example: 'connections example.com --watch',
    shares: [WATCH],
    load: async () => (await import('./commands/connections.ts')).connections,
  }).option('--close <id>', 'close the connection with this id');
  addSiteCommands(program);
  addCommand(program, 'doctor [url]', {
    does: 'check everything, try a site through every exit, and name the likeliest cause of trouble',
    example: 'doctor https://www.example.com/',
    shares: [FROM],
    load: async () => (await import('./commands/doctor.ts')).doctor,
  });
  addCommand(program, 'report', {
    does: 'sum up uptime, speed and failovers by pool and provider, with advice',
    example: 'report --hours 6',
    load: async () => (await import('./commands/report.ts')).report,
  }).option('--hours <number>', 'how far to look back (default: 24)');
  addCommand(program, 'reload', {
    does: 'make the running cluster read its profile and subscriptions again',
    example: 'reload',
    load: async () => (await import('./commands/control.ts')).reload,
  });
  addCommand(program, 'restart', {
    does: 'move the running cluster to this copy of exitpool, as after an upgrade, and cut nothing',
    example: 'restart',
    load: async () => (await import('./commands/restart.ts')).restart,
  });
  addCommand(program, 'upstreams [text...]', {
    does: 'list the upstreams, or those whose name, address or country holds the text, each with why it is in use or not',
    example: 'upstreams japan',
    load: async () => (await import('./commands/upstreams.ts')).upstreams,
  }).option('--pool <name>', "only this pool's members");
  addCommand(program, 'select [text...]', {
    does: "make one upstream, or another pool, carry a pool's new connections; part of its name will do",
    example: 'select tokyo',
    load: async () => (await import('./commands/select.ts')).select,
  })
    .option('--pool <name>', 'the pool, by its name or label (default: that of routing.default)')
    .option('--auto', 'give the choice back');
  for (const [action, does] of Object.entries(ACTIONS) as [Action, string][]) {
    const command = addCommand(program, `${action} <id>`, {
      does,
      example: `${action} e3`,
      load: async () => (await import('./commands/control.ts')).act.bind(undefined, action),
    }).addHelpText('after', "\n<id> is an exit's id, as `status` shows it, or an upstream's name or id.");
    if (action.endsWith('pin')) command.option('--pool <name>', 'the pool, where the upstream is in several');
  }
  addCommand(program, 'revert <pool>', {
    does: "drop a pool's selection and pins, and the strategy and size that were set by hand",
    example: 'revert default',
    load: async () => (await import('./commands/control.ts')).revert,
  });
  addCommand(program, 'speedtest [id]', {
    does: 'test the speed of one exit, or of all in turn',
    example: 'speedtest e3',
    load: async () => (await import('./commands/control.ts')).speedtest,
  });
  addCommand(program, 'parse <source>', {
    does: 'list the upstreams in a file, a URL, a link or - (stdin); --json includes their secrets',
    example: 'parse links.txt',
    load: async () => (await import('./commands/parse.ts')).parse,
  }).option(...PROTOCOL);
  addCommand(program, 'test <source>', {
    does: 'make a real request through every upstream of a source',
    example: 'test links.txt --out working.txt',
    load: async () => (await import('./commands/test.ts')).test,
  })
    .option(...PROTOCOL)
    .option('--url <url>', "what to request; by default the profile's health URL")
    .option('--out <file>', 'write the working links there, fastest first')
    .option('--timeout <duration>', 'how long each upstream gets, such as 5s')
    .option('--concurrency <number>', 'how many are tried at once');
  addListCommands(program);
  addCommand(program, 'route <destination>', {
    does: 'say where HOST[:PORT] would go, and which rule decides; needs no running cluster',
    example: 'route www.example.com:443',
    load: async () => (await import('./commands/route.ts')).route,
  })
    .option('--udp', 'for UDP instead of TCP')
    .option('--client <address>', 'from this address instead of 127.0.0.1')
    .option('--user <login>', 'for this user, or a login with its parts, such as bot-country-us')
    .option('--user-agent <text>', 'for a plain HTTP request with this User-Agent')
    .option('--at <time>', 'such as "sat 22:30" or 2030-01-31T09:30+01:00');
  addUserCommands(program);
  addCommand(program, 'usage', {
    does: 'show what users, subscriptions and upstreams have moved',
    example: 'usage --days 7',
    load: async () => (await import('./commands/users.ts')).usage,
  }).option('--days <number>', 'how many days, today included (default: 30)');
  addCommand(program, 'supervise', {
    does: "run inside Compose's supervisor container",
    load: async () => {
      keepHeapSmall();
      return (await import('./commands/supervise.ts')).supervise;
    },
  });
  addCommand(program, 'take-over', {
    does: 'run as the supervisor that `up` starts at a restart',
    load: async () => {
      keepHeapSmall();
      return (await import('./commands/take-over.ts')).takeOver;
    },
  });
  return program;
}

function addServiceCommands(program: Command): void {
  const service = addGroup(program, 'service', {
    does: 'keep exitpool running under systemd or launchd',
    example: 'service install',
  });
  addCommand(service, 'install', {
    does: "write the service and start it: the user's own or, as root, the system's",
    example: 'service install',
    load: async () => (await import('./commands/service.ts')).install,
  });
  addCommand(service, 'remove', {
    does: 'stop the service and remove it; the profile and the state stay',
    example: 'service remove',
    load: async () => (await import('./commands/service.ts')).remove,
  }).alias('uninstall');
}

function addSiteCommands(program: Command): void {
  const sites = addCommand(program, 'sites [text]', {
    does: "list each site's exit and the exits that it avoids, or only the sites whose name holds the text",
    example: 'sites example.com',
    shares: [WATCH],
    load: async () => (await import('./commands/sites.ts')).list,
  });
  addCommand(sites, 'move <host>', {
    does: 'take a site off its exit, which it then avoids for a while',
    example: 'sites move www.example.com',
    load: async () => (await import('./commands/sites.ts')).move,
  });
  addCommand(sites, 'forget [host]', {
    does: 'forget which exits a site avoids; without a host, for every site',
    example: 'sites forget www.example.com',
    load: async () => (await import('./commands/sites.ts')).forget,
  });
}

function addListCommands(program: Command): void {
  const lists = addGroup(program, 'geosite', {
    does: 'compile domain lists, and look into .dat files',
    example: 'geosite find www.example.com',
  });
  addCommand(lists, 'build <folder>', {
    does: 'compile a folder of domain lists',
    example: 'geosite build data --out geosite.dat',
    load: async () => (await import('./commands/geosite.ts')).build,
  }).requiredOption('--out <file>', 'the file to write; its .sha256sum goes beside it');
  addCommand(lists, 'list [file]', {
    does: 'name the lists of a .dat file, by default the community copy',
    example: 'geosite list geosite.dat',
    load: async () => (await import('./commands/geosite.ts')).list,
  });
  addCommand(lists, 'show <file> [name]', {
    does: 'print a list; given a name alone, from the community copy',
    example: 'geosite show geosite.dat google@ads',
    load: async () => (await import('./commands/geosite.ts')).show,
  });
  addCommand(lists, 'find <domain> [file]', {
    does: 'show the lists and entries that match a domain',
    example: 'geosite find www.example.com',
    load: async () => (await import('./commands/geosite.ts')).find,
  });
}

function addUserCommands(program: Command): void {
  const users = addGroup(program, 'users', {
    does: 'share the proxy: add users, limit them, and give them links',
    example: 'users add ann --quota 50GB/month',
  });
  addCommand(users, 'list', {
    does: 'show every user with their usage, and what overrides the profile',
    example: 'users list',
    load: async () => (await import('./commands/users.ts')).list,
  }).option('--removed', "with --json, also the profile's users who were removed");
  addCommand(users, 'add <name>', {
    does: 'add a user; from the first on, SOCKS and HTTP ask for a password',
    example: 'users add ann --quota 50GB/month',
    shares: USER_FIELDS,
    load: async () => (await import('./commands/users.ts')).add,
  });
  addCommand(users, 'set <name>', {
    does: 'change a user; the value none clears a setting',
    example: 'users set ann --quota 80GB --expires none',
    shares: USER_FIELDS,
    load: async () => (await import('./commands/users.ts')).set,
  })
    .addOption(new Option('--enable', 'let them connect again').conflicts('disable'))
    .option('--no-choose', 'keep their login to their own pool')
    .option('--reset-usage', 'have their quota start again');
  addCommand(users, 'remove <name>', {
    does: 'remove a user, and end their connections',
    example: 'users remove ann',
    load: async () => (await import('./commands/users.ts')).remove,
  });
  addCommand(users, 'restore <name> [field]', {
    does: "undo the changes to one of the profile's users, or their removal",
    example: 'users restore ann quota',
    load: async () => (await import('./commands/users.ts')).restore,
  });
  addCommand(users, 'link <name>', {
    does: "print a user's share link, its QR code and their subscription URL",
    example: 'users link ann --host home.example.org',
    load: async () => (await import('./commands/users.ts')).link,
  })
    .option('--host <host>', 'the public host to put in the links')
    .option('--qr <file>', 'also write the QR code as a .png or .svg file')
    .option('--revoke', 'first replace the links and the subscription URL, and the password if the links held it');
  addCommand(users, 'unlock', {
    does: 'stop asking for a password, once no user is left',
    example: 'users unlock',
    load: async () => (await import('./commands/users.ts')).unlock,
  });
}
