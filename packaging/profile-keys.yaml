# What editors show for each key of the profile. `npm run schema` joins these with the loader's types and defaults.
version: The profile's format. Only 1 exists.
listen: Where apps connect. An address is a port on 127.0.0.1, or IP:PORT.
listen.socks: A proxy port, which takes SOCKS4, 4a, 5 and HTTP.
listen.http: Another proxy port, which takes the same. It may be the same port.
listen.admin: The port of the dashboard and the API, over plain HTTP.
listen.share: The port that phones reach with a share link. Off unless set.
listen.subscriptions: The port that serves users' subscriptions. Off unless set.
listen.allow: Addresses or ranges that may use the SOCKS and HTTP ports.
listen.open: Allows a proxy port beyond loopback without users or allow, for anybody who reaches it.
admin: The login of the dashboard and the API.
admin.user: The login's name.
admin.password: The login's password. Without it, one is made and kept in admin.json.
admin.hosts: Names under which the admin port takes changes, besides addresses and localhost.
upstreams: Your servers, each a share link or a group of keys.
upstreams.link: The share link.
upstreams.name: Shown in status and logs, instead of the link's name.
upstreams.country: &country A two-letter code, instead of the one read from the name.
upstreams.tier: &tier Lower tiers serve first. 1 unless set.
upstreams.weight: &weight Higher is preferred within a tier, and gets more connections. 1 unless set.
upstreams.mux: &mux Streams per connection; true is 8. Off unless set.
upstreams.via: &via The whole name of another upstream to dial through.
subscriptions: Lists of servers, each a URL, a path or a group of keys.
subscriptions.name: Shown in status and logs. Each must differ.
subscriptions.url: Where to fetch the list. Give this or file.
subscriptions.file: The list's path, from the profile's folder. Give this or url.
subscriptions.refresh: How often it is read again. The provider's interval unless set, else 6h.
subscriptions.headers: Request headers, as names and values.
subscriptions.certificate: The path of a certificate to trust for url, such as a self-signed one.
subscriptions.protocol: What its proxies speak, for lines that name no protocol. http unless set.
subscriptions.match: Which of its servers to take, as in a pool. All unless set.
subscriptions.match.country: Two-letter country codes. One after ! is left out.
subscriptions.match.name: Patterns for the names to take. One after ! is left out.
subscriptions.match.upstream: Whole names of upstreams. One after ! is left out.
subscriptions.match.exclude: Patterns for the names to leave out.
subscriptions.match.subscription: Names of subscriptions. One after ! is left out.
subscriptions.match.protocol: Protocols. One after ! is left out.
subscriptions.prefix: Put before each of its servers' names.
subscriptions.suffix: Put after each of its servers' names.
subscriptions.country: *country
subscriptions.tier: *tier
subscriptions.weight: *weight
subscriptions.mux: *mux
subscriptions.via: *via
dns: Looks the servers' own names up over HTTPS, instead of the system's DNS.
dns.url: The resolver, such as https://1.1.1.1/dns-query.
pools: Pools by name. Each keeps a few exits.
pools.*.match: Which upstreams the pool may use. All unless set. In a list of matches, any one is enough.
pools.*.match.country: Two-letter country codes. One after ! is left out.
pools.*.match.name: Patterns for the names to take. One after ! is left out.
pools.*.match.upstream: Whole names of upstreams. One after ! is left out.
pools.*.match.exclude: Patterns for the names to leave out.
pools.*.match.subscription: Names of subscriptions. One after ! is left out.
pools.*.match.protocol: Protocols. One after ! is left out.
pools.*.label: Shown beside the pool's name. Commands and rules take it too.
pools.*.prefer: With listed, the first member that works serves, in the order of match.
pools.*.select: What carries the pool's connections until you select otherwise. A pool, direct, reject or a member's whole name.
pools.*.choices: The pools, direct and reject that its menu offers beside its members.
pools.*.fallback: The pools that stand in while this one is empty, or region.
pools.*.sameCountry: Keeps the exits to one country. On unless distinct or rotate is set, or prefer is listed.
pools.*.distinct: No two exits share an outgoing address. Needs egress.url.
pools.*.rotate: Replaces each exit after this long. Off unless set.
pools.*.strategy: How much each exit serves.
pools.*.objective: Which exits serve.
pools.*.affinity: What keeps its exit, a site or a client; none balances every connection.
pools.*.maxRtt: The highest latency at which an exit is qualified.
pools.*.maxFailRate: The highest share of failed checks at which an exit is qualified.
pools.*.expected: Under least_ping and least_load, how many of the best serve.
pools.*.baselines: Under least_ping and least_load, all serve within the first of these durations that holds the expected number.
pools.*.standby: An exit far slower than the best waits until the others are dead or nearly full.
pools.*.scale: When the pool grows and shrinks.
pools.*.scale.upAbove: Grows above this many connections per exit.
pools.*.scale.downBelow: Shrinks below this many connections per exit. 10 unless set, or a fifth of upAbove if that is less.
pools.*.scale.downAfter: How long it must be quiet before one exit drains.
pools.*.scale.cpuAbove: Also grows above this mean CPU use, in percent; true is 80.
pools.*.scale.memoryAbove: Also grows above this mean memory use; true is 500MB.
pools.*.exits: How many exits run, as min and max, one number for both, or all.
pools.*.exits.min: The fewest. 4 unless set.
pools.*.exits.max: The most. 8 unless set.
pools.*.exits.all: Every member that works, up to 2,000.
pools.*.health: This pool's own check.
pools.*.health.url: &healthUrl Requested through each exit.
pools.*.health.status: &healthStatus The answer that counts as alive. Unless set, 204 for a path that ends in 204, else 200 to 399.
health: How exits are checked.
health.url: *healthUrl
health.status: *healthStatus
health.secondUrl: An unrelated URL that exposes a faked check, or false. Has a default only beside the default url.
health.interval: The time between checks.
health.timeout: The time for one check.
health.budget: The data that the checks of one pool with all its members in service may cost, such as 200MB/day.
speedTest: Speed tests, which feed the weights. A group of keys, a URL, or false.
speedTest.enabled: Whether they run.
speedTest.url: Up to 8 files of at least 32 kB. The fastest counts.
speedTest.schedule: A cron schedule, in the supervisor's time zone.
speedTest.maxSize: The most that is read from one URL.
speedTest.dailyBudget: The most that all tests read, from midnight UTC.
retry: Redials the connections that a dying exit never answered.
sites: Which domains share an exit, and how long a site stays on it.
sites.keep: After its last new connection.
sites.idle: It leaves a standby or draining exit after this long without a new connection.
sites.deadline: It leaves such an exit after this long in any case.
sites.groups: Domains that share one exit, as lists under names of your choice.
sites.builtInGroups: Also group the domains of well-known logins, such as google.com with youtube.com.
sites.remember: Store which exits each site avoids, so that a restart keeps them. This writes site names to the disk.
swap: Limits on replacing exits. A dead one never waits.
swap.cooldown: The time between optional swaps.
swap.perHour: The most optional swaps in an hour; 0 allows none.
swap.sustained: How long high use or a low score must last.
swap.cpuAbove: A core over this CPU use, in percent, is replaced.
swap.memoryAbove: A core over this memory use is replaced.
swap.drain: How long a leaving exit's connections may go on.
swap.deadGrace: How long a dead exit's answered connections are left open.
scout: Tries candidates in the background.
scout.perHour: How many. A pool that lacks exits is not held to it.
alerts: When alerts fire. false turns a limit off.
alerts.cpuAbove: A core's CPU use, in percent of one.
alerts.cpuFor: How long that CPU use must last.
alerts.memoryAbove: A core's memory use.
alerts.scoreBelow: The score of an exit in service.
alerts.offNorm: How many times worse than its norm an exit's latency or speed is.
alerts.latencyAbove: A fixed limit on an exit's latency.
alerts.speedBelow: A fixed limit on an exit's speed, in Mbit/s.
alerts.connectionsAbove: The connections on one exit.
alerts.sustained: How long an exit's reading must stay past its limit.
alerts.dataLeftBelow: The percentage of a subscription's data that is left.
alerts.expiresWithin: The time until a subscription ends.
alerts.webhook: A URL that alerts are posted to.
store: Where history and usage are kept.
store.redis: A redis:// or rediss:// URL.
store.prefix: The start of each Redis key.
store.shared: Makes this one of several replicas, which share users, rules, bans and usage through that Redis.
egress: Learns each exit's real address and country. A group of keys, a URL, or false.
egress.url: The URL that tells them, or false. Has a default only beside the default health.url.
egress.trust: Pools go by that country instead of the name's.
routing: Which traffic goes to which pool, direct or nowhere.
routing.default: Where traffic goes that no rule matches. A pool, a country code, direct or reject.
routing.private: Where private addresses and names go when no rule matches.
routing.rules: Each has conditions and a target. The first match wins.
routing.rules.domain: Destination names, or lists such as geosite:netflix.
routing.rules.ip: Destination addresses, ranges, or lists such as geoip:cn.
routing.rules.port: Destination ports or ranges.
routing.rules.network: TCP or UDP.
routing.rules.client: Clients' addresses or ranges.
routing.rules.user: Users' names.
routing.rules.time: When the rule holds. Needs routing.timezone.
routing.rules.days: Days of the week, such as sat or mon-fri. A night belongs to the day on which it starts. Needs routing.timezone.
routing.rules.device: Kinds of device.
routing.rules.set: Names of rule sets.
routing.rules.all: Groups of conditions that must all hold.
routing.rules.any: Groups of conditions of which one must hold.
routing.rules.not: Conditions that must not hold together.
routing.rules.resolve: Looks up a name that gets as far as this rule, so that ip and set see its addresses.
routing.rules.to: A pool, a country code, direct or reject.
routing.ruleSets: Clash's rule providers and plain lists, by name.
routing.ruleSets.*.url: Where the set is fetched from.
routing.ruleSets.*.file: The path of the set.
routing.ruleSets.*.items: The set's lines.
routing.ruleSets.*.behavior: What its lines are. Told from each line unless set.
routing.ruleSets.*.refresh: How often it is read again.
routing.ruleSets.*.headers: Headers to send with the request.
routing.lists: Folders or .dat files of your own domain lists.
routing.timezone: The zone of the rules' times and of daily and weekly quotas, such as Europe/Berlin.
routing.sniff: For apps that connect by address, match reads the name from TLS and HTTP for the rules, and true also dials that name.
routing.resolve: Looks names up locally, so that ip rules see them.
routing.geo: Where the community's lists come from.
routing.geo.geosite: The URL of the domain lists.
routing.geo.geoip: The URL of the address lists.
routing.geo.mirror: Stands in for GitHub. install.mirror unless set.
routing.geo.refresh: How often they are fetched.
users: Who may use the proxy. With any, it asks for a login.
users.name: The login's name.
users.password: The login's password.
users.quota: A size such as 50GB, 2GB/day, 10GB/week or 50GB/month.
users.expires: A date such as 2027-06-30, or a moment such as 2027-06-30T18:00+02:00.
users.rate: The user's speed each way, such as 8Mbit or 1MB/s.
users.connections: How many connections the user may have open.
users.level: One of the levels.
users.pool: The pool that this user's traffic goes to.
users.choose: Lets the user's login name another pool than their own.
users.enabled: Whether the user may connect.
users.port: A port of the user's own, for devices that send no password.
users.protocol: What that port speaks.
users.allow: Addresses or ranges that may use that port.
levels: Connection limits by name, for users to refer to.
levels.*.idle: &idle How long a silent tunnel stays open.
levels.*.halfClosed: &halfClosed How long a reply is awaited after the client's half-close.
levels.*.handshake: The time for a connection's handshake.
levels.*.buffer: The buffer of each connection, up to 64MiB.
levels.*.rate: The speed of each of its users, each way, such as 8Mbit or 1MB/s.
levels.*.connections: How many connections each of its users may have open.
share: What listen.share speaks, and how links name it.
share.protocol: The protocol. Trojan needs a certificate.
share.host: The name or address in the links.
share.port: The port in the links, if it is not that of listen.share.
share.certificate: The path of a certificate chain in PEM, which turns TLS on.
share.key: The path of its key.
accessLog: Logs connections. true, false or a group of keys.
accessLog.enabled: Whether it is written.
accessLog.maxSize: The size at which a new file is begun.
accessLog.keep: How many old files are kept.
timeouts: How long quiet connections stay open.
timeouts.idle: *idle
timeouts.halfClosed: *halfClosed
images: The images for Docker Compose. Pinned official ones unless set.
images.registry: A mirror of the official images, such as mirror.example.com.
images.haproxy: &image An image name, used as written.
images.v2ray: *image
images.xray: *image
images.sing-box: *image
images.redis: *image
images.node: *image
binaries: The programs for `exitpool up`. Found or installed unless set.
binaries.haproxy: &binary A path, or a name on PATH.
binaries.v2ray: *binary
binaries.xray: *binary
binaries.sing-box: *binary
install: How missing programs are installed.
install.mirror: Used instead of https://github.com.
install.proxy: A proxy for the downloads. HTTPS_PROXY unless set.
install.folder: A folder of release archives, tried first.
install.auto: Whether missing programs are downloaded.
docker: The containers' network, and the supervisor's access to the engine.
docker.interface: The bridge's name on the host, up to 15 characters.
docker.subnet: An IPv4 /24, such as 10.213.7.0/24.
docker.socketGroup: The group id that the engine's socket has inside a container. Without it, generate finds that out.
kubernetes: What generate --target kubernetes writes.
kubernetes.image: The image that the pods run. By default exitpool with this version as its tag.
kubernetes.replicas: How many pods.
kubernetes.namespace: Where they run. Without it, kubectl chooses.
kubernetes.service: The type of the proxy's Service.
kubernetes.storage: The size of Redis's volume, or false for none.
kubernetes.drain: How long a pod that is told to stop waits for its connections.
kubernetes.networks: The cluster's address ranges that are not private. Clients are kept out of them too.
kubernetes.pod: Says that this is a pod. Only generate writes it.
kubernetes.pod.address: The pod's own address.
kubernetes.pod.node: Its node's address.
kubernetes.pod.api: The address of the cluster's API, which tells where its Services are.
