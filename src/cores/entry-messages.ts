/** The messages of the entry's gRPC API that we use. They have the same bytes in v2ray 4 and 5. */
import ipaddr from 'ipaddr.js';
import protobuf from 'protobufjs';
import { SNIFFED, type Account, type Inbound } from './entry-inbounds.ts';

const { root } = protobuf.parse(`
  syntax = "proto3";
  message Empty {}
  message Typed { string type = 1; bytes value = 2; }
  message Address { bytes ip = 1; }
  message PortRange { uint32 from = 1; uint32 to = 2; }
  message Sniffing { bool enabled = 1; repeated string overrides = 2; }
  message Receiver { PortRange ports = 1; Address listen = 2; Sniffing sniffing = 8; }
  message Socks { uint32 auth = 1; map<string, string> accounts = 2; Address address = 3; bool udp = 4; uint32 level = 6; }
  message Http { map<string, string> accounts = 2; uint32 level = 4; }
  message Handler { string tag = 1; Typed receiver = 2; Typed proxy = 3; }
  message AddInbound { Handler inbound = 1; }
  message RemoveInbound { string tag = 1; }
  message AlterInbound { string tag = 1; Typed operation = 2; }
  message Account { string secret = 1; }
  message User { uint32 level = 1; string email = 2; Typed account = 3; }
  message AddUser { User user = 1; }
  message RemoveUser { string email = 1; }
  message QueryStats { string pattern = 1; bool reset = 2; }
  message Stat { string name = 1; int64 value = 2; }
  message Stats { repeated Stat stats = 1; }
`);

export function encode(type: string, fields: object = {}): Uint8Array {
  return root.lookupType(type).encode(fields).finish();
}

export function decodeStats(body: Uint8Array): { name: string; value: number }[] {
  const type = root.lookupType('Stats');
  const options = { longs: Number, defaults: true };
  return (type.toObject(type.decode(body), options) as { stats: { name: string; value: number }[] }).stats;
}

/** For a SOCKS or HTTP inbound. */
export function addInbound({ tag, protocol, listen, sniffs, level, accounts, udp }: Inbound): Uint8Array {
  const address = (host: string): object => ({ ip: Buffer.from(ipaddr.parse(host).toByteArray()) });
  const receiver = typed('app.proxyman.ReceiverConfig', 'Receiver', {
    ports: { from: listen.port, to: listen.port },
    listen: address(listen.host),
    sniffing: { enabled: sniffs, overrides: SNIFFED },
  });
  const proxy = typed(`proxy.${protocol}.ServerConfig`, protocol === 'socks' ? 'Socks' : 'Http', {
    auth: accounts ? 1 : 0,
    accounts: accounts && Object.fromEntries(accounts.map(({ name, secret }) => [name, secret])),
    address: udp?.address && address(udp.address),
    udp: !!udp,
    level,
  });
  return encode('AddInbound', { inbound: { tag, receiver, proxy } });
}

/** For a VLESS, VMess or Trojan inbound. */
export function addUser({ tag, protocol }: Inbound, { name, secret, level }: Account): Uint8Array {
  const user = { level, email: name, account: typed(`proxy.${protocol}.Account`, 'Account', { secret }) };
  return encode('AlterInbound', {
    tag,
    operation: typed('app.proxyman.command.AddUserOperation', 'AddUser', { user }),
  });
}

export function removeUser(tag: string, email: string): Uint8Array {
  const operation = typed('app.proxyman.command.RemoveUserOperation', 'RemoveUser', { email });
  return encode('AlterInbound', { tag, operation });
}

function typed(name: string, type: string, fields: object): object {
  return { type: `v2ray.core.${name}`, value: encode(type, fields) };
}
