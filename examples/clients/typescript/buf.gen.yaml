version: v2
inputs:
  - directory: ../../../protos
  # The standard messages that carry an error's reason.
  - proto_file: node_modules/google-proto-files/google/rpc/status.proto
  - proto_file: node_modules/google-proto-files/google/rpc/error_details.proto
plugins:
  - local: protoc-gen-ts_proto
    out: src/gen
    strategy: all
    opt:
      - outputServices=grpc-js
      - esModuleInterop=true
      - importSuffix=.js
      - outputJsonMethods=false
      - useExactTypes=false
