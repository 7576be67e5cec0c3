/** The calls of Xray's gRPC API that change its users. They build what config.ts writes as JSON. */
import ipaddr from 'ipaddr.js';
import protobuf from 'protobufjs';
import { DIALER_TAG, SHARE_TAG, type LabelledUser, type ShareSpec } from './config.ts';

const { root } = protobuf.parse(`
  syntax = "proto3";
  message Typed { string type = 1; bytes value = 2; }
  message Named { string name = 1; }

  message Account { string secret = 1; }
  message Login { string name = 1; string password = 2; }
  message User { uint32 level = 1; string email = 2; Typed account = 3; }
  message AddUser { User user = 1; }
  message AlterInbound { string tag = 1; Typed operation = 2; }

  message Address { bytes ip = 1; string domain = 2; }
  message Server { Address address = 1; uint32 port = 2; User user = 3; }
  message Socks { Server server = 1; }
  message Sockopt { string dialerProxy = 9; }
  message Stream { string network = 5; Sockopt sockopt = 6; }
  message Sender { Stream stream = 2; }
  message Outbound { string tag = 1; Typed sender = 2; Typed proxy = 3; }
  message AddOutbound { Outbound outbound = 1; }

  message Rule { string outboundTag = 1; repeated string emails = 7; string tag = 19; }
  message Routing { repeated Rule rules = 2; }
  message AddRules { Typed routing = 1; bool append = 2; }

  message Users { message Item { uint32 level = 1; string email = 2; } repeated Item items = 1; }
  message Outbounds { message Item { string tag = 1; } repeated Item items = 1; }
  message Rules { message Item { string tag = 2; } repeated Item items = 1; }
`);

const HANDLERS = '/xray.app.proxyman.command.HandlerService';
const ROUTING = '/xray.app.router.command.RoutingService';

export interface Call {
  path: string;
  request: Uint8Array;
}

export interface Query<Item> extends Call {
  read(reply: Uint8Array): Item[];
}

interface Login {
  email: string;
  level: number;
}

export const listUsers = query<Login>(`${HANDLERS}/GetInboundUsers`, 'Users', SHARE_TAG);
export const listOutbounds = query<{ tag: string }>(`${HANDLERS}/ListOutbounds`, 'Outbounds');
export const listRules = query<{ tag: string }>(`${ROUTING}/ListRule`, 'Rules');

export function addUser({ protocol }: ShareSpec, user: LabelledUser): Call {
  const account = typed(`proxy.${protocol}.Account`, 'Account', { secret: user.id });
  const fields = { user: { level: user.level, email: user.email, account } };
  return alterInbound(typed('app.proxyman.command.AddUserOperation', 'AddUser', fields));
}

export function removeUser(email: string): Call {
  return alterInbound(typed('app.proxyman.command.RemoveUserOperation', 'Named', { name: email }));
}

export function addOutbound({ gateway: { host, port } }: ShareSpec, user: LabelledUser): Call {
  const address = ipaddr.isValid(host) ? { ip: Buffer.from(ipaddr.parse(host).toByteArray()) } : { domain: host };
  const account = typed('proxy.socks.Account', 'Login', { name: user.name, password: user.hopId });
  const server = { address, port, user: { level: user.level, account } };
  const stream = { network: 'tcp', sockopt: { dialerProxy: DIALER_TAG } };
  const outbound = {
    tag: user.tag,
    sender: typed('app.proxyman.SenderConfig', 'Sender', { stream }),
    proxy: typed('proxy.socks.ClientConfig', 'Socks', { server }),
  };
  return { path: `${HANDLERS}/AddOutbound`, request: encode('AddOutbound', { outbound }) };
}

export function removeOutbound(tag: string): Call {
  return { path: `${HANDLERS}/RemoveOutbound`, request: encode('Named', { name: tag }) };
}

export function addRules(users: LabelledUser[]): Call {
  const rules = users.map((user) => ({ tag: user.tag, emails: [user.email], outboundTag: user.tag }));
  const routing = typed('app.router.Config', 'Routing', { rules });
  return { path: `${ROUTING}/AddRule`, request: encode('AddRules', { routing, append: true }) };
}

export function removeRule(tag: string): Call {
  return { path: `${ROUTING}/RemoveRule`, request: encode('Named', { name: tag }) };
}

function alterInbound(operation: object): Call {
  return { path: `${HANDLERS}/AlterInbound`, request: encode('AlterInbound', { tag: SHARE_TAG, operation }) };
}

function query<Item>(path: string, replyType: string, name?: string): Query<Item> {
  return {
    path,
    request: encode('Named', { name }),
    read: (reply) => (root.lookupType(replyType).decode(reply) as unknown as { items: Item[] }).items,
  };
}

function typed(name: string, type: string, fields: object): object {
  return { type: `xray.${name}`, value: encode(type, fields) };
}

function encode(type: string, fields: object): Uint8Array {
  return root.lookupType(type).encode(fields).finish();
}
