// The package declares only its proxy layer, which we do not use.
declare module '@homebridge/dbus-native/lib/signature.js' {
  export interface Type {
    readonly type: string;
    readonly child: readonly Type[];
  }
  export default function parseSignature(signature: string): Type[];
}

declare module '@homebridge/dbus-native/lib/dbus-buffer.js' {
  export default class DBusBuffer {
    constructor(buffer: Buffer, start: number, options: { littleEndian: boolean });
    read(signature: string): unknown[];
  }
}

declare module '@homebridge/dbus-native/lib/message.js' {
  const message: { marshall(message: object): Buffer };
  export default message;
}

declare module '@homebridge/dbus-native/lib/handshake.js' {
  export default function handshake(
    stream: NodeJS.ReadWriteStream,
    options: { authMethods: string[] },
    done: (error: Error | null) => void,
  ): void;
}
