<project xmlns="http://maven.apache.org/POM/4.0.0">
  <!-- Only for fetching the broker that the integration tests start. -->
  <modelVersion>4.0.0</modelVersion>
  <groupId>grantlog</groupId>
  <artifactId>test-broker</artifactId>
  <version>1</version>
  <packaging>pom</packaging>
  <dependencies>
    <dependency>
      <groupId>org.apache.kafka</groupId>
      <artifactId>kafka_2.13</artifactId>
      <version>4.4.0</version>
    </dependency>
  </dependencies>
</project>
